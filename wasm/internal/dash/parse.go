// Package dash reads DASH MPDs, and writes them again with less in them. It does no I/O.
package dash

import (
	"cmp"
	"slices"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

// Limits on an MPD.
const (
	maxRepresentations = 10_000
	maxRemotePeriods   = 100
	maxInheritedBytes  = 2 * manifest.MaxBytes
	maxDependencies    = 16
)

// MPD is a presentation.
type MPD struct {
	Live bool
	manifest.Protection
	// Duration is 0 for a live one that does not tell it.
	Duration float64
	Periods  []*Period

	root *node
	// These are counted for the limits.
	representations, inheritedBytes int
}

// Period is placed in seconds from the start of the first one.
type Period struct {
	manifest.Stretch
	Representations []*Representation

	node *node
	// url is the MPD's.
	url string
}

// Representation has what it inherits from its set too.
type Representation struct {
	Kind                        manifest.Kind
	ID, Codecs, Language, Label string
	Bandwidth                   int64
	Width, Height               int
	// Set counts the Period's adaptation sets. Main marks one that is to be preferred.
	Set  int
	Main bool
	// Role is the set's, unless that is "main".
	Role string
	// DependsOn names the Representations that it cannot be decoded without.
	DependsOn []string

	period *Period
	node   *node
	level
}

// level is what an element passes down to those inside it.
type level struct {
	base, query string
	// addressing holds the SegmentBase, SegmentList and SegmentTemplate elements, the innermost first.
	addressing []*node
	// encryption is the ContentProtection element that names AES-128 keys, or nil.
	encryption *node
}

func isAddressing(n *node) bool {
	name := local(n.name)
	return name == "SegmentBase" || name == "SegmentList" || name == "SegmentTemplate"
}

// enter takes the first of several BaseURLs, and adds the bytes that it reads to work.
func (l level) enter(n *node, url string, work *int) level {
	if base := n.first("BaseURL").content(); base != "" && len(l.base) <= manifest.MaxURLBytes {
		*work += len(l.base)
		l.base = manifest.Resolve(l.base, base)
	}
	if i := slices.IndexFunc(n.children, isAddressing); i >= 0 {
		l.addressing = append([]*node{n.children[i]}, l.addressing...)
	}
	var info *node
	for _, property := range properties(n) {
		if each := property.first("UrlQueryInfo"); each.get("queryTemplate") == "$querypart$" {
			info = each
		}
	}
	if info != nil {
		if l.query = info.get("queryString"); info.get("useMPDUrlQuery") == "true" {
			*work += len(url)
			l.query = strings.Trim(manifest.Query(url)+"&"+l.query, "&")
		}
	}
	for _, protection := range n.all("ContentProtection") {
		if isSegmentEncryption(protection) {
			l.encryption = protection
		}
	}
	return l
}

func properties(n *node) []*node {
	return append(n.all("EssentialProperty"), n.all("SupplementalProperty")...)
}

// Parse reads decoded text that came from url. remote returns the text of a Period that is kept at
// another URL, and its error is passed on. Any other error is a manifest.Error.
func Parse(text, url string, remote func(url string) (string, error)) (*MPD, error) {
	var xml scanner
	document, err := xml.parse(text)
	if err != nil {
		return nil, err
	}
	m := &MPD{root: document.first("MPD")}
	if m.root == nil {
		return nil, manifest.Errorf(1, "it begins with neither #EXTM3U nor an MPD element")
	}
	m.Live = m.root.get("type") == "dynamic"
	if err := m.inline(&xml, url, remote); err != nil {
		return nil, err
	}
	if err := m.placePeriods(); err != nil {
		return nil, err
	}
	top := level{base: url}.enter(m.root, url, &m.inheritedBytes)
	for _, p := range m.Periods {
		p.url = url
		inPeriod := top.enter(p.node, url, &m.inheritedBytes)
		if err := m.checkInherited(p.node); err != nil {
			return nil, err
		}
		for i, set := range p.node.all("AdaptationSet") {
			if err := m.readSet(p, i, set, inPeriod); err != nil {
				return nil, err
			}
		}
	}
	if m.representations == 0 {
		return nil, manifest.Errorf(m.root.line, "the MPD has no Representation")
	}
	return m, nil
}

func (m *MPD) readSet(p *Period, index int, set *node, inPeriod level) error {
	nodes := set.all("Representation")
	if nodes == nil {
		return nil
	}
	inSet, common := inPeriod.enter(set, p.url, &m.inheritedBytes), describeSet(set)
	m.noteProtection(set)
	for _, n := range nodes {
		if m.representations++; m.representations > maxRepresentations {
			return manifest.Errorf(n.line, "there are more than %d Representations", maxRepresentations)
		}
		m.inheritedBytes += set.tagBytes + len(common.Label)
		r := common
		r.Set, r.period, r.node, r.level = index, p, n, inSet.enter(n, p.url, &m.inheritedBytes)
		if err := cmp.Or(m.checkInherited(n), r.describe(set)); err != nil {
			return err
		}
		m.noteProtection(n)
		p.Representations = append(p.Representations, &r)
	}
	return nil
}

func (m *MPD) checkInherited(at *node) error {
	if m.inheritedBytes > maxInheritedBytes {
		return manifest.Errorf(at.line, "the attributes and URLs that its elements inherit come to more than %d bytes", maxInheritedBytes)
	}
	return nil
}

// inline puts in place the remote Periods that players load with the MPD.
func (m *MPD) inline(xml *scanner, url string, remote func(url string) (string, error)) error {
	var children []*node
	count := 0
	for _, n := range m.root.children {
		href := n.get("href")
		switch {
		case local(n.name) != "Period" || href == "" || n.get("actuate") != "onLoad":
			children = append(children, n)
		case href == "urn:mpeg:dash:resolve-to-zero:2013":
		case count == maxRemotePeriods:
			return manifest.Errorf(n.line, "there are more than %d remote Periods", maxRemotePeriods)
		default:
			count++
			text, err := remote(manifest.Resolve(url, href))
			if err != nil {
				return err
			}
			document, err := xml.parse(text)
			if err != nil {
				return manifest.Errorf(n.line, "in the remote Period, %v", err)
			}
			children = append(children, document.all("Period")...)
		}
	}
	m.root.children = children
	return nil
}

// placePeriods gives each Period the times that it states or that its neighbours imply.
func (m *MPD) placePeriods() (err error) {
	seconds := func(n *node, name string, otherwise float64) float64 {
		text := n.get(name)
		if text == "" {
			return otherwise
		}
		value, ok := parseDuration(text)
		if !ok {
			err = cmp.Or(err, manifest.Errorf(n.line, "%s=%.40q is not a duration", name, text))
		}
		return value
	}
	nodes, total := m.root.all("Period"), seconds(m.root, "mediaPresentationDuration", 0)
	var origin, at float64
	for i, n := range nodes {
		if at = max(at, seconds(n, "start", at)); i == 0 {
			origin = at
		}
		end := total
		if total <= at {
			end += origin // some count the length from the first Period's start
		}
		if end = at + seconds(n, "duration", end-at); i+1 < len(nodes) {
			end = seconds(nodes[i+1], "start", end)
		}
		p := &Period{node: n, Stretch: manifest.Stretch{Start: at - origin, End: max(at, end) - origin}}
		if end <= at && !m.Live && len(nodes) == 1 {
			err = cmp.Or(err, manifest.Errorf(n.line, "neither the MPD nor its Period has a duration"))
		}
		m.Periods, m.Duration, at = append(m.Periods, p), p.End, max(at, end)
	}
	return err
}

// parseDuration reads an xs:duration, with months of 30 days and years of 365.
func parseDuration(text string) (seconds float64, ok bool) {
	text, ok = strings.CutPrefix(text, "P")
	date, clock, _ := strings.Cut(text, "T")
	for i, scale := range [...]float64{365 * 86400, 30 * 86400, 86400, 3600, 60, 1} {
		if i == 3 {
			ok, date = ok && date == "", clock
		}
		if number, rest, found := strings.Cut(date, "YMDHMS"[i:i+1]); found {
			value, isNumber := manifest.Decimal(number)
			seconds, date, ok = seconds+value*scale, rest, ok && isNumber
		}
	}
	return seconds, ok && date == "" && seconds <= 10*manifest.MaxSeconds
}

// describeSet returns what a set's Representations share. Kind is set only to rule them out.
func describeSet(set *node) Representation {
	r := Representation{Kind: manifest.Video, Language: set.get("lang"), Label: cmp.Or(set.first("Label").content(), set.get("label"))}
	for _, role := range set.all("Role") {
		if value := role.get("value"); value == "main" {
			r.Main = true
		} else {
			r.Role = value
		}
	}
	for _, property := range set.all("EssentialProperty") {
		if strings.HasSuffix(property.get("schemeIdUri"), "/trickmode") {
			r.Kind = manifest.Other
		}
	}
	return r
}

func (r *Representation) describe(set *node) error {
	get := func(name string) string { return cmp.Or(r.node.get(name), set.get(name)) }
	r.ID, r.Codecs, r.DependsOn = r.node.get("id"), get("codecs"), strings.Fields(r.node.get("dependencyId"))
	if len(r.DependsOn) > maxDependencies {
		return manifest.Errorf(r.node.line, "dependencyId names more than %d Representations", maxDependencies)
	}
	bandwidth, ok := manifest.Decimal(cmp.Or(r.node.get("bandwidth"), "0"))
	if !ok {
		return manifest.Errorf(r.node.line, "%.40q is not a bandwidth", r.node.get("bandwidth"))
	}
	width, _ := manifest.Decimal(get("width"))
	height, _ := manifest.Decimal(get("height"))
	r.Bandwidth, r.Width, r.Height = int64(bandwidth), int(width), int(height)

	media, subtype, _ := strings.Cut(cmp.Or(get("mimeType"), get("contentType")), "/")
	switch kind := manifest.Kind(media); {
	case r.Kind == manifest.Other:
	case kind == manifest.Video || kind == manifest.Audio || kind == manifest.Text:
		r.Kind = kind
	case get("contentType") == "text" || strings.HasPrefix(subtype, "ttml") || manifest.KindOf(r.Codecs) == manifest.Text:
		r.Kind = manifest.Text
	case media == "":
		r.Kind = manifest.KindOf(r.Codecs)
	default:
		r.Kind = manifest.Other
	}
	return nil
}
