package httprange

import (
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// Request is what decides the answer to a GET or a HEAD.
type Request struct {
	Head  bool
	Specs []Spec
	Conditions
}

// Part is a piece of a body: literal text, and then bytes of the resource.
type Part struct {
	Text string
	span.Range
}

// Plan is a response whose bytes are yet to be found.
type Plan struct {
	Status int
	// Headers alternates names and values.
	Headers []string
	Parts   []Part
}

// Add appends a header, unless its value is empty.
func (p *Plan) Add(name, value string) {
	if value != "" {
		p.Headers = append(p.Headers, name, value)
	}
}

// AddKept appends the origin's headers about the resource, and our own Cache-Control.
func (p *Plan) AddKept(rep Representation, cacheControl string) {
	if p.Status < 400 && rep.Headers != "" {
		p.Headers = append(p.Headers, strings.Split(rep.Headers, "\n")...)
	}
	p.Add("Cache-Control", cacheControl)
}

// Answer lays out the response. While the size is unknown only a single closed range can be
// answered as such, and the caller must know that its bytes exist; any other Range is ignored.
func Answer(req Request, rep Representation) Plan {
	plan := Plan{Status: req.status(rep), Headers: make([]string, 0, 18)}
	plan.Add("ETag", rep.ETag)
	plan.Add("Last-Modified", rep.LastModified)
	if plan.Status != 0 {
		return plan
	}
	plan.Add("Accept-Ranges", "bytes")

	ranges, ranged := selectRanges(req, rep)
	switch {
	case !ranged:
		plan.Status, plan.Parts = 200, []Part{{Range: span.Range{End: rep.Size}}}
		plan.Add("Content-Type", rep.Type)
	case len(ranges) == 0:
		plan.Status = 416
		plan.Add("Content-Range", "bytes */"+itoa(rep.Size))
	case len(ranges) == 1:
		plan.Status, plan.Parts = 206, []Part{{Range: ranges[0]}}
		plan.Add("Content-Type", rep.Type)
		plan.Add("Content-Range", ContentRange(ranges[0], rep.Size))
	default:
		boundary := strconv.FormatUint(rand.Uint64(), 36) + strconv.FormatUint(rand.Uint64(), 36)
		plan.Status, plan.Parts = 206, multipart(ranges, rep, boundary)
		plan.Add("Content-Type", "multipart/byteranges; boundary="+boundary)
	}
	if !ranged && rep.Size < 0 {
		plan.Parts[0].End = span.Endless
	} else {
		plan.Add("Content-Length", itoa(plan.Len()))
	}
	if req.Head {
		plan.Parts = nil
	}
	return plan
}

// Len is the length of the body.
func (p *Plan) Len() (n int64) {
	for _, part := range p.Parts {
		n += int64(len(part.Text)) + part.Len()
	}
	return n
}

// selectRanges returns the satisfiable ranges. ranged is false when Range is to be ignored: that
// includes an empty file, and ranges that add up to more than the whole (§14.2).
func selectRanges(req Request, rep Representation) (ranges []span.Range, ranged bool) {
	if len(req.Specs) == 0 || rep.Size == 0 || !req.allowsRange(rep) {
		return nil, false
	}
	if rep.Size < 0 {
		only := req.Specs[0]
		return []span.Range{only.Range}, len(req.Specs) == 1 && !only.Empty() && only.End < span.Endless
	}
	var total int64
	for _, spec := range req.Specs {
		if r := spec.Resolve(rep.Size); !r.Empty() {
			ranges = append(ranges, r)
			total += r.Len()
		}
	}
	return ranges, total <= rep.Size
}

// multipart lays out a multipart/byteranges body (§14.6).
func multipart(ranges []span.Range, rep Representation, boundary string) []Part {
	var parts []Part
	delimiter := "--" + boundary
	for _, r := range ranges {
		text := delimiter + "\r\nContent-Range: " + ContentRange(r, rep.Size) + "\r\n"
		if rep.Type != "" {
			text += "Content-Type: " + rep.Type + "\r\n"
		}
		parts = append(parts, Part{text + "\r\n", r})
		delimiter = "\r\n--" + boundary
	}
	return append(parts, Part{Text: delimiter + "--\r\n"})
}
