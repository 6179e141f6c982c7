package download

import (
	"cmp"
	"slices"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/sha256"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
)

// Limits on one item.
const (
	maxRanges    = 10000
	maxLanguages = 100
)

const defaultAttempts = 10

// Request is a page's call.
type Request struct {
	Items       []Item `json:"items"`
	Priority    int    `json:"priority"`
	MaxAttempts int    `json:"maxAttempts"`
	Pin         *bool  `json:"pin"`
	Background  bool   `json:"background"`
	// Unplayable holds the codec families that the page's browser lacks.
	Unplayable []string `json:"unplayable"`
	// SavedAs is set for a saved item, whose keeper does the pinning.
	SavedAs SavedAs
}

// Item is a file, a part of one, or a title.
type Item struct {
	URL    string    `json:"url,omitempty"`
	SHA256 string    `json:"sha256,omitempty"`
	Size   *int64    `json:"size,omitempty"`
	Ranges *span.Set `json:"ranges,omitempty"`

	StartSeconds *float64 `json:"startSeconds,omitempty"`
	EndSeconds   *float64 `json:"endSeconds,omitempty"`

	Manifest     string    `json:"manifest,omitempty"`
	MaxHeight    *int      `json:"maxHeight,omitempty"`
	MaxBandwidth *int64    `json:"maxBandwidth,omitempty"`
	Audio        *[]string `json:"audio,omitempty"`
	Text         *[]string `json:"text,omitempty"`

	// Optional holds only in a saved item, where such items come last.
	Optional bool `json:"optional,omitempty"`
}

// Address is the URL of the file or of the manifest.
func (asked Item) Address() string { return cmp.Or(asked.Manifest, asked.URL) }

func (asked Item) invalid(option, must string) error {
	return fault.New(fault.InvalidArgument, "`%s` of %s must %s.", option, asked.Address(), must)
}

func or[T any](given *T, otherwise T) T {
	if given == nil {
		return otherwise
	}
	return *given
}

// check returns what the item asks for.
func (asked Item) check(unplayable []string) (item, error) {
	sum := strings.ToLower(asked.SHA256)
	stretch := manifest.Stretch{Start: or(asked.StartSeconds, 0), End: or(asked.EndSeconds, title.Always.End)}
	timed, ranges := asked.StartSeconds != nil || asked.EndSeconds != nil, or(asked.Ranges, nil)
	switch chooses := asked.MaxHeight != nil || asked.MaxBandwidth != nil || asked.Audio != nil || asked.Text != nil; {
	case stretch.Start < 0:
		return nil, asked.invalid("startSeconds", "be 0 or more")
	case stretch.Len() == 0:
		return nil, asked.invalid("endSeconds", "be more than `startSeconds`")
	case asked.Manifest != "":
		return asked.checkTitle(stretch, unplayable)
	case chooses:
		return nil, asked.invalid("url", "be given as `manifest`, since only a title takes `maxHeight`, `maxBandwidth`, `audio` or `text`")
	case sum != "" && (len(sum) != 2*sha256.Size || strings.Trim(sum, "0123456789abcdef") != ""):
		return nil, asked.invalid("sha256", "be 64 hexadecimal digits")
	case sum != "" && (timed || asked.Ranges != nil):
		return nil, asked.invalid("sha256", "be left out: only a whole file can be checked")
	case or(asked.Size, 0) < 0:
		return nil, fault.New(fault.InvalidArgument, "`size` of %s must be a count of bytes, not %d.", asked.URL, *asked.Size)
	case asked.Ranges != nil && (len(ranges) == 0 || len(ranges) > maxRanges) ||
		slices.ContainsFunc(ranges, func(r span.Range) bool { return r.Start < 0 || r.Empty() }):
		return nil, asked.invalid("ranges", "be an array of 1 to 10,000 { start, end } objects, each with 0 ≤ start < end")
	}
	var extent Extent
	for _, r := range ranges {
		extent.Ranges.Add(r)
	}
	if timed {
		extent.Stretches = []manifest.Stretch{stretch}
	}
	f := &file{}
	f.ask(extent)
	f.expect(sum, asked.Size)
	return f, nil
}

// Check returns what is wrong with the item. If nothing is, it returns what it asks of a title, or nil for a file.
func (asked Item) Check(unplayable []string) (*Title, error) {
	it, err := asked.check(unplayable)
	if t, ok := it.(*titleItem); ok {
		return &t.Title, nil
	}
	return nil, err
}

func (asked Item) checkTitle(stretch manifest.Stretch, unplayable []string) (item, error) {
	choice := title.Choice{
		MaxHeight: or(asked.MaxHeight, 0), MaxBandwidth: or(asked.MaxBandwidth, 0),
		Audio: or(asked.Audio, nil), Text: or(asked.Text, nil), AllText: asked.Text == nil, Unplayable: unplayable,
	}
	switch {
	case asked.URL != "" || asked.SHA256 != "" || asked.Size != nil || asked.Ranges != nil:
		return nil, asked.invalid("manifest", "come without `url`, `sha256`, `size` and `ranges`")
	case or(asked.MaxHeight, 1) < 1:
		return nil, asked.invalid("maxHeight", "be 1 or more")
	case or(asked.MaxBandwidth, 1) < 1:
		return nil, asked.invalid("maxBandwidth", "be 1 or more")
	case len(choice.Audio)+len(choice.Text)+len(unplayable) > maxLanguages:
		return nil, asked.invalid("audio` and `text", "name at most 100 languages")
	}
	return &titleItem{Title: Title{Choice: choice, Stretch: stretch}}, nil
}

// download checks the request, and joins the items that name the same resource.
func (req Request) download(q *Queue) (*download, error) {
	if req.MaxAttempts < 0 {
		return nil, fault.New(fault.InvalidArgument, "`maxAttempts` must be 1 or more, not %d.", req.MaxAttempts)
	}
	d := &download{q: q, stage: planning, priority: req.Priority, maxAttempts: cmp.Or(req.MaxAttempts, defaultAttempts), pin: or(req.Pin, true)}
	d.savedAs = req.SavedAs
	files, titles := map[string]*file{}, map[string]bool{}
	for _, asked := range req.Items {
		it, err := asked.check(req.Unplayable)
		if err != nil {
			return nil, err
		}
		match, taken := q.Router.Match(asked.Address())
		j := it.base()
		j.url, j.key, j.state = asked.Address(), cmp.Or(match.Key, asked.Address()), jobPending
		j.optional = asked.Optional && d.isSaved()
		if v := q.Store.Current(j.key); v != nil {
			j.kept = slices.Clone(v.Stored)
		}
		switch f, isFile := it.(*file); {
		case !isFile && titles[it.name()]:
		case !isFile:
			titles[it.name()] = true
			d.add(it)
		case !taken && !d.isSaved():
			d.filteredOut = append(d.filteredOut, j.url)
		case files[j.key] != nil:
			files[j.key].widen(f)
		default:
			files[j.key] = f
			d.add(it)
		}
	}
	d.name()
	return d, nil
}
