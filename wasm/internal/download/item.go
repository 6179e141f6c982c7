package download

import (
	"cmp"
	"crypto/sha256"
	"slices"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
)

// Limits on one item.
const (
	maxRanges    = 10000
	maxLanguages = 100
)

// Item is a file, a part of one, or a title.
type Item struct {
	URL    string    `json:"url,omitempty"`
	SHA256 string    `json:"sha256,omitempty"`
	Size   *int64    `json:"size"`
	Ranges *span.Set `json:"ranges"`

	StartSeconds *float64 `json:"startSeconds"`
	EndSeconds   *float64 `json:"endSeconds"`

	Manifest     string    `json:"manifest,omitempty"`
	MaxHeight    *int      `json:"maxHeight"`
	MaxBandwidth *int64    `json:"maxBandwidth"`
	Audio        *[]string `json:"audio"`
	Text         *[]string `json:"text"`
}

// Address is the URL of the file or of the manifest.
func (item Item) Address() string { return cmp.Or(item.Manifest, item.URL) }

func (item Item) invalid(option, must string) error {
	return fault.New(fault.InvalidArgument, "`%s` of %s must %s.", option, item.Address(), must)
}

func or[T any](given *T, otherwise T) T {
	if given == nil {
		return otherwise
	}
	return *given
}

// file checks the item.
func (item Item) file(unplayable []string) (*file, error) {
	f := &file{url: item.Address(), sha256: strings.ToLower(item.SHA256), size: or(item.Size, -1), state: pending}
	stretch := manifest.Stretch{Start: or(item.StartSeconds, 0), End: or(item.EndSeconds, title.Always.End)}
	timed, ranges := item.StartSeconds != nil || item.EndSeconds != nil, or(item.Ranges, nil)
	switch chooses := item.MaxHeight != nil || item.MaxBandwidth != nil || item.Audio != nil || item.Text != nil; {
	case stretch.Start < 0:
		return nil, item.invalid("startSeconds", "be 0 or more")
	case stretch.Len() == 0:
		return nil, item.invalid("endSeconds", "be more than `startSeconds`")
	case item.Manifest != "":
		return f, item.choose(f, stretch, unplayable)
	case chooses:
		return nil, item.invalid("url", "be `manifest`, to have renditions chosen")
	case f.sha256 != "" && (len(f.sha256) != 2*sha256.Size || strings.Trim(f.sha256, "0123456789abcdef") != ""):
		return nil, item.invalid("sha256", "be 64 hexadecimal digits")
	case f.sha256 != "" && (timed || item.Ranges != nil):
		return nil, item.invalid("sha256", "be left out: only a whole file can be checked")
	case item.Size != nil && f.size < 0:
		return nil, fault.New(fault.InvalidArgument, "`size` of %s must be a count of bytes, not %d.", item.URL, f.size)
	case item.Ranges != nil && (len(ranges) == 0 || len(ranges) > maxRanges) ||
		slices.ContainsFunc(ranges, func(r span.Range) bool { return r.Start < 0 || r.Empty() }):
		return nil, item.invalid("ranges", "be 1 to 10,000 of { start, end }, each with 0 ≤ start < end")
	}
	var extent Extent
	for _, r := range ranges {
		extent.Ranges.Add(r)
	}
	if timed {
		extent.Stretches = []manifest.Stretch{stretch}
	}
	if f.ask(extent); extent.whole() {
		f.total = max(f.size, 0)
	}
	return f, nil
}

func (item Item) choose(f *file, stretch manifest.Stretch, unplayable []string) error {
	f.title = &Title{Stretch: stretch, Choice: title.Choice{
		MaxHeight: or(item.MaxHeight, 0), MaxBandwidth: or(item.MaxBandwidth, 0),
		Audio: or(item.Audio, nil), Text: or(item.Text, nil), AllText: item.Text == nil, Unplayable: unplayable,
	}}
	switch {
	case item.URL != "" || item.SHA256 != "" || item.Size != nil || item.Ranges != nil:
		return item.invalid("manifest", "come without `url`, `sha256`, `size` and `ranges`")
	case or(item.MaxHeight, 1) < 1:
		return item.invalid("maxHeight", "be 1 or more")
	case or(item.MaxBandwidth, 1) < 1:
		return item.invalid("maxBandwidth", "be 1 or more")
	case len(f.title.Audio)+len(f.title.Text)+len(unplayable) > maxLanguages:
		return item.invalid("audio` and `text", "name at most 100 languages")
	}
	return nil
}
