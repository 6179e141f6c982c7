package lru

import (
	"slices"
	"strings"
	"testing"
)

func TestOrder(t *testing.T) {
	var list List[string]
	want := func(order string) {
		t.Helper()
		if got := strings.Join(slices.Collect(list.ColdestFirst()), ""); got != order {
			t.Fatalf("got %q, want %q", got, order)
		}
	}
	a, b, c := &Node[string]{Value: "a"}, &Node[string]{Value: "b"}, &Node[string]{Value: "c"}
	want("")
	list.Touch(a)
	list.Touch(b)
	c.PutBehind(b)
	want("acb")
	list.Touch(a)
	list.Touch(a)
	want("cba")
	b.Remove()
	b.Remove()
	want("ca")
}
