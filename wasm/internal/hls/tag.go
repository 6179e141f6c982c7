package hls

import (
	"iter"
	"slices"
	"strings"
)

// line is a tag, a comment or, with no name, a URI.
type line struct {
	number      int
	name, value string
}

// lines yields those that are not blank.
func lines(text string) iter.Seq[line] {
	return func(yield func(line) bool) {
		number := 0
		for each := range strings.Lines(text) {
			number++
			l := line{number: number, value: strings.TrimSpace(each)}
			if strings.HasPrefix(l.value, "#") {
				l.name, l.value, _ = strings.Cut(l.value, ":")
			}
			if l.name+l.value != "" && !yield(l) {
				return
			}
		}
	}
}

func (l line) String() string {
	if l.name == "" || l.value == "" {
		return l.name + l.value + "\n"
	}
	return l.name + ":" + l.value + "\n"
}

// attribute keeps its value's quotes.
type attribute struct{ name, value string }

type attributes []attribute

// parseAttributes reads an attribute list (RFC 8216 §4.2), with any spaces and spare commas.
// ok is false if a quote is left open.
func parseAttributes(text string) (list attributes, ok bool) {
	for {
		name, rest, found := strings.Cut(text, "=")
		if !found {
			return list, true
		}
		name, rest = name[strings.LastIndexByte(name, ',')+1:], strings.TrimLeft(rest, " \t")
		var value, after string
		if strings.HasPrefix(rest, `"`) {
			end := strings.IndexByte(rest[1:], '"') + 2
			if end < 2 {
				return list, false
			}
			value, after = rest[:end], rest[end:]
		} else {
			value, after, _ = strings.Cut(rest, ",")
		}
		list, text = append(list, attribute{strings.TrimSpace(name), strings.TrimSpace(value)}), after
	}
}

func (list attributes) get(name string) string {
	for _, a := range list {
		if a.name == name {
			return strings.Trim(a.value, `"`)
		}
	}
	return ""
}

// with returns a copy in which name has the value, or is left out if that is empty.
func (list attributes) with(name, value string) attributes {
	named := func(a attribute) bool { return a.name == name }
	list = slices.Clone(list)
	switch i := slices.IndexFunc(list, named); {
	case value == "":
		return slices.DeleteFunc(list, named)
	case i < 0:
		return append(list, attribute{name, value})
	default:
		list[i].value = value
		return list
	}
}

func (list attributes) String() string {
	pairs := make([]string, len(list))
	for i, a := range list {
		pairs[i] = a.name + "=" + a.value
	}
	return strings.Join(pairs, ",")
}
