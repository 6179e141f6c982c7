package dash

import (
	"slices"
	"strconv"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

// Limits on a document: its elements, attributes and runs of text together, and their nesting.
const (
	maxNodes = 500_000
	maxDepth = 64
	// maxAttributes limits one element.
	maxAttributes = 256
)

// node is an element or, with no name, a run of text. encoding/xml would add 41 KiB to the
// compressed WASM file, and is the judge of this reader in the tests.
type node struct {
	// name keeps its prefix. text and the attributes' values are unescaped.
	name, text string
	attributes []attribute
	children   []*node
	line       int
	// tagBytes is the length of its start tag in the source, and bytes that of all of it.
	tagBytes, bytes int
	// written marks text that is XML already.
	written bool
}

type attribute struct{ name, value string }

func local(name string) string { return name[strings.IndexByte(name, ':')+1:] }

// get returns an attribute, whatever its prefix. Like the three methods after it, it takes a nil node.
func (n *node) get(name string) string {
	if n != nil {
		for _, a := range n.attributes {
			if local(a.name) == name && !strings.HasPrefix(a.name, "xmlns:") {
				return strings.TrimSpace(a.value)
			}
		}
	}
	return ""
}

func (n *node) all(name string) (found []*node) {
	if n != nil {
		for _, child := range n.children {
			if local(child.name) == name {
				found = append(found, child)
			}
		}
	}
	return found
}

func (n *node) first(name string) *node {
	if n != nil {
		for _, child := range n.children {
			if local(child.name) == name {
				return child
			}
		}
	}
	return nil
}

func (n *node) content() string {
	var text strings.Builder
	for _, run := range n.all("") {
		text.WriteString(run.text)
	}
	return strings.TrimSpace(text.String())
}

// set gives an attribute a value, or removes it if that is empty.
func (n *node) set(name, value string) {
	n.attributes = slices.DeleteFunc(slices.Clone(n.attributes), func(a attribute) bool { return a.name == name })
	if value != "" {
		n.attributes = append(n.attributes, attribute{name, value})
	}
}

func (n *node) setNumber(name string, value int64) { n.set(name, strconv.FormatInt(value, 10)) }

// clone returns a copy that can be given other attributes and more children.
func (n *node) clone() *node {
	return &node{name: n.name, attributes: n.attributes, children: slices.Clip(n.children)}
}

// sibling returns a new element in n's namespace.
func (n *node) sibling(name string) *node {
	return &node{name: strings.TrimSuffix(n.name, local(n.name)) + name}
}

func (n *node) write(out *strings.Builder) {
	if n.written {
		out.WriteString(n.text)
		return
	}
	if n.name == "" {
		out.WriteString(escape(n.text))
		return
	}
	out.WriteString("<" + n.name)
	for _, a := range n.attributes {
		out.WriteString(" " + a.name + `="` + escape(a.value) + `"`)
	}
	if len(n.children) == 0 {
		out.WriteString("/>")
		return
	}
	out.WriteString(">")
	for _, child := range n.children {
		child.write(out)
	}
	out.WriteString("</" + n.name + ">")
}

var entities = [...][2]string{{"&", "&amp;"}, {"<", "&lt;"}, {">", "&gt;"}, {`"`, "&quot;"}, {"'", "&apos;"}}

func escape(text string) string {
	for _, entity := range entities[:4] {
		text = strings.ReplaceAll(text, entity[0], entity[1])
	}
	return text
}

// unescape knows XML's five entities and character references. Any other ampersand stands for
// itself, as it is meant to in a URL that was not escaped.
func unescape(text string) string {
	var out strings.Builder
	for {
		before, rest, found := strings.Cut(text, "&")
		if out.WriteString(before); !found {
			return out.String()
		}
		name, _, ended := strings.Cut(rest[:min(len(rest), 12)], ";")
		if char := entity(name); ended && char != "" {
			out.WriteString(char)
			text = rest[len(name)+1:]
		} else {
			out.WriteString("&")
			text = rest
		}
	}
}

func entity(name string) string {
	for _, entity := range entities {
		if entity[1][1:len(entity[1])-1] == name {
			return entity[0]
		}
	}
	digits, isNumber := strings.CutPrefix(name, "#")
	if !isNumber {
		return ""
	}
	base := 10
	if hex, found := strings.CutPrefix(digits, "x"); found {
		digits, base = hex, 16
	}
	if code, err := strconv.ParseUint(digits, base, 21); err == nil {
		return string(rune(code))
	}
	return ""
}

const space = " \t\n"

type scanner struct {
	rest               string
	line, nodes, bytes int
}

func (s *scanner) take(n int) string {
	taken := s.rest[:n]
	s.rest, s.line = s.rest[n:], s.line+strings.Count(taken, "\n")
	return taken
}

func (s *scanner) skip(prefix string) bool {
	found := strings.HasPrefix(s.rest, prefix)
	if found {
		s.take(len(prefix))
	}
	return found
}

func (s *scanner) skipSpace() { s.take(len(s.rest) - len(strings.TrimLeft(s.rest, space))) }

// before takes the text up to any of the characters in stops, or to the end.
func (s *scanner) before(stops string) string {
	if i := strings.IndexAny(s.rest, stops); i >= 0 {
		return s.take(i)
	}
	return s.take(len(s.rest))
}

// through takes the text up to end, and end too.
func (s *scanner) through(end string) (string, error) {
	i := strings.Index(s.rest, end)
	if i < 0 {
		return "", manifest.Errorf(s.line, "the closing %s is missing", end)
	}
	return s.take(i + len(end))[:i], nil
}

// parse returns a node that holds the document's top elements. The documents that one scanner
// reads share the limits.
func (s *scanner) parse(text string) (*node, error) {
	if s.bytes += len(text); s.bytes > 2*manifest.MaxBytes {
		return nil, manifest.Errorf(1, "an MPD and its remote Periods may have at most 32 MiB in all")
	}
	s.rest, s.line = text, 1
	open := []*node{{}}
	for s.rest != "" {
		parent := open[len(open)-1]
		var run string
		var err error
		var depth int
		switch {
		case s.skip("<!--"):
			_, err = s.through("-->")
		case s.skip("<?"):
			_, err = s.through("?>")
		case s.skip("<![CDATA["):
			run, err = s.through("]]>")
		case s.skip("<!"):
			if run, err = s.through(">"); strings.Contains(run, "[") {
				err = manifest.Errorf(s.line, "declarations of entities are not read")
			}
			run = ""
		case s.skip("</"):
			name, _ := s.through(">")
			if name = strings.TrimRight(name, space); name != parent.name || len(open) == 1 {
				err = manifest.Errorf(s.line, "</%.40s> does not close <%.40s>", name, parent.name)
			}
			parent.bytes -= len(s.rest)
			open = open[:len(open)-1]
		case s.skip("<"):
			var element *node
			left := len(s.rest)
			element, err = s.element()
			element.tagBytes = left - len(s.rest)
			parent.children, element.bytes, depth = append(parent.children, element), element.tagBytes, len(open)
			if err == nil && !s.skip("/>") {
				s.skip(">")
				element.bytes = left // until its end tag takes off what is left then
				open = append(open, element)
			}
		default:
			run = unescape(s.before("<"))
		}
		if strings.Trim(run, space) != "" {
			parent.children = append(parent.children, &node{text: run})
			s.nodes++
		}
		if s.nodes > maxNodes || depth > maxDepth {
			err = manifest.Errorf(s.line, "an MPD may have %d elements and attributes, %d deep", maxNodes, maxDepth)
		}
		if err != nil {
			return nil, err
		}
	}
	if last := open[len(open)-1]; len(open) > 1 {
		return nil, manifest.Errorf(last.line, "<%.40s> is not closed", last.name)
	}
	return open[0], nil
}

// element reads a start tag, up to its last characters.
func (s *scanner) element() (*node, error) {
	const stops = space + "/<>=\"'"
	n := &node{line: s.line, name: s.before(stops)}
	for s.nodes++; local(n.name) != "" && !strings.ContainsAny(n.name[:1], "!?:"); s.nodes++ {
		if s.skipSpace(); strings.HasPrefix(s.rest, ">") || strings.HasPrefix(s.rest, "/>") || s.nodes > maxNodes {
			return n, nil
		}
		name := s.before(stops)
		s.skipSpace()
		hasValue := s.skip("=")
		if s.skipSpace(); name == "" || !hasValue || strings.IndexAny(s.rest, `"'`) != 0 || len(n.attributes) == maxAttributes {
			break
		}
		value, err := s.through(s.take(1))
		if err != nil || strings.Contains(value, "<") {
			return n, manifest.Errorf(n.line, "the quote of %.40s is not closed", name)
		}
		n.attributes = append(n.attributes, attribute{name, unescape(value)})
	}
	return n, manifest.Errorf(s.line, "the tag <%.40s is malformed", n.name)
}
