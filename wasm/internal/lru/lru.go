// Package lru orders values by recency. Every change is O(1). It does no I/O and takes no locks.
package lru

import "iter"

// Node is a value's place in a List. It is embedded in the value, so that no lookup is needed.
type Node[T any] struct {
	Value          T
	colder, hotter *Node[T]
}

// Listed reports whether n is in a list.
func (n *Node[T]) Listed() bool { return n.colder != nil }

// Remove takes n out of its list, if it is in one.
func (n *Node[T]) Remove() {
	if n.Listed() {
		n.colder.hotter, n.hotter.colder = n.hotter, n.colder
		n.colder, n.hotter = nil, nil
	}
}

// PutBehind makes n just colder than anchor, which must be another node in a list.
func (n *Node[T]) PutBehind(anchor *Node[T]) {
	n.Remove()
	n.colder, n.hotter = anchor.colder, anchor
	n.colder.hotter, anchor.colder = n, n
}

// List is a ring of nodes. Its zero value is empty, and it must not be copied.
type List[T any] struct{ ends Node[T] }

// Touch makes n the hottest node, adding it if need be.
func (l *List[T]) Touch(n *Node[T]) {
	if !l.ends.Listed() {
		l.ends.colder, l.ends.hotter = &l.ends, &l.ends
	}
	n.PutBehind(&l.ends)
}

// ColdestFirst yields the values. The list must not change meanwhile.
func (l *List[T]) ColdestFirst() iter.Seq[T] {
	return func(yield func(T) bool) {
		for n := l.ends.hotter; n != nil && n != &l.ends && yield(n.Value); {
			n = n.hotter
		}
	}
}
