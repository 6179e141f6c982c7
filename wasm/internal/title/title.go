// Package title is an HLS or DASH presentation as one thing: which renditions to take, which files
// they need and in what order, how much of it is stored, and the manifests that list only that.
// It does no I/O.
package title

import (
	"cmp"
	"errors"
	"strconv"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/dash"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/hls"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

// Limits on the renditions that are loaded, together.
const (
	maxTextBytes = 2 * manifest.MaxBytes
	// maxWork counts the bytes that are read or written to make URLs, and maxSteps the segments.
	maxWork  = 64 << 20
	maxSteps = 5 * manifest.MaxSegments
)

// Stretch is a run of time, in seconds.
type Stretch = manifest.Stretch

// Document is a playlist, an MPD or a remote Period.
type Document struct {
	// FinalURL is set if URL was redirected.
	URL, FinalURL string
	Source        httprange.Source
	// Text is decoded.
	Text string
}

func (d Document) base() string { return cmp.Or(d.FinalURL, d.URL) }

// Source returns the document at a URL. Its errors are passed on.
type Source func(url string) (Document, error)

// Description is what a chooser needs of a rendition. What the manifest does not say is zero.
type Description struct {
	Width          int    `json:"width"`
	Height         int    `json:"height"`
	Bandwidth      int64  `json:"bandwidth"`
	Codecs         string `json:"codecs"`
	Language       string `json:"language"`
	Label          string `json:"label"`
	Default        bool   `json:"default"`
	EstimatedBytes int64  `json:"estimatedBytes"`
}

// Info describes a title, or the chosen part of one.
type Info struct {
	Kind            string        `json:"kind"`
	Live            bool          `json:"live"`
	DRM             bool          `json:"drm"`
	DurationSeconds float64       `json:"durationSeconds"`
	Video           []Description `json:"video"`
	Audio           []Description `json:"audio"`
	Text            []Description `json:"text"`
}

// Rendition is a variant or an alternative of HLS, or a Representation of DASH.
type Rendition struct {
	// ID stays the same when only the manifest's URLs change.
	ID string
	Description
	kind   manifest.Kind
	period *period
	// leads marks one of which a player takes exactly one: a variant, or a picture.
	leads bool
	// aside marks one that a player takes only when asked: a commentary, a layer on top of another.
	aside bool
	// bitsPerSecond is our guess for its own files.
	bitsPerSecond int64
	dependsOn     []*Rendition

	// url is its playlist's. It is empty for DASH, and for sound that is inside the variant.
	url            string
	variant        *hls.Variant
	media          *hls.Media
	representation *dash.Representation

	loaded   bool
	segments []manifest.Segment
	playlist *hls.Playlist
	track    *dash.Track
	// broken is why its track cannot be listed.
	broken error
	// endsEarly is set if its implied last segment does not exist.
	endsEarly bool
}

// soundGroup is the same for a lead and the sounds that go with it.
func (r *Rendition) soundGroup() string {
	switch {
	case r.variant != nil:
		return r.variant.Groups[hls.Audio]
	case r.media != nil:
		return r.media.Group
	}
	return ""
}

// goesWith reports whether r may be played beside lead, which is nil if there is none.
func (r *Rendition) goesWith(lead *Rendition) bool {
	return r.media == nil || lead != nil && lead.variant.Groups[r.media.Type] == r.media.Group
}

func (r *Rendition) indexed() bool { return r.track != nil && r.track.Indexed }

// period is all of an HLS title.
type period struct {
	Stretch
	renditions []*Rendition
	dash       *dash.Period
}

// byPeriod sorts renditions into their periods, and keeps their order.
func byPeriod(rs []*Rendition) map[*period][]*Rendition {
	sorted := map[*period][]*Rendition{}
	for _, r := range rs {
		sorted[r.period] = append(sorted[r.period], r)
	}
	return sorted
}

func where(rs []*Rendition, test func(*Rendition) bool) (found []*Rendition) {
	for _, r := range rs {
		if test(r) {
			found = append(found, r)
		}
	}
	return found
}

// Title is a manifest, and the playlists that have been loaded for it.
type Title struct {
	// Documents holds what has been read, the manifest first.
	Documents []Document
	// Renditions are in the manifest's order.
	Renditions []*Rendition
	// Live, Duration and Protection are known for HLS once a variant is loaded.
	Live     bool
	Duration float64
	manifest.Protection

	periods []*period
	byID    map[string]*Rendition
	master  *hls.Playlist
	mpd     *dash.MPD

	// documentAt has the index of each of Documents, and playlists the outcome of parsing each.
	documentAt map[string]int
	playlists  map[string]parsedPlaylist

	textBytes, work, steps int
}

// Open reads the manifest at url.
func Open(url string, source Source) (*Title, error) {
	t := &Title{byID: map[string]*Rendition{}, documentAt: map[string]int{}, playlists: map[string]parsedPlaylist{}}
	root, err := t.read(url, source)
	switch {
	case err != nil:
	case strings.TrimSpace(root.Text) == "":
		err = errEmpty
	case hls.Is(root.Text):
		err = t.openHLS(root)
	default:
		err = t.openDASH(root, source)
	}
	if err != nil {
		return nil, asFault(url, err)
	}
	return t, nil
}

var errEmpty = errors.New("it is empty")

// asFault turns a fault in the manifest at url into the error that a page gets.
func asFault(url string, err error) error {
	var broken *manifest.Error
	if errors.As(err, &broken) || errors.Is(err, errEmpty) {
		return fault.New(fault.Unsupported, "The manifest %s cannot be used: %v.", url, err)
	}
	return err
}

// TooLarge is the error for a document of more than manifest.MaxBytes.
func TooLarge(url string) error {
	return fault.New(fault.Unsupported, "%s is too large: a manifest may have at most 16 MiB, and all the manifests of a title at most 32 MiB.", url)
}

func (t *Title) read(url string, source Source) (Document, error) {
	if i, known := t.documentAt[url]; known {
		return t.Documents[i], nil
	}
	d, err := source(url)
	if err != nil {
		return d, err
	}
	if t.textBytes += len(d.Text); len(d.Text) > manifest.MaxBytes || t.textBytes > maxTextBytes {
		return d, TooLarge(url)
	}
	d.URL, t.documentAt[url] = url, len(t.Documents)
	t.Documents = append(t.Documents, d)
	return d, nil
}

func (t *Title) add(p *period, r *Rendition) {
	for stem, n := r.ID, len(t.Renditions); t.byID[r.ID] != nil; n++ {
		r.ID = stem + "#" + strconv.Itoa(n)
	}
	r.period, t.byID[r.ID] = p, r
	p.renditions, t.Renditions = append(p.renditions, r), append(t.Renditions, r)
}

// Find returns the renditions that have those IDs. all is false if one is missing.
func (t *Title) Find(ids []string) (found []*Rendition, all bool) {
	for _, id := range ids {
		if r := t.byID[id]; r != nil {
			found = append(found, r)
		}
	}
	return found, len(found) == len(ids)
}

// IDs returns the renditions' IDs.
func IDs(rs []*Rendition) (ids []string) {
	for _, r := range rs {
		ids = append(ids, r.ID)
	}
	return ids
}

// Leads reports whether a player takes exactly one of its kind: it is a variant, or a picture.
func (r *Rendition) Leads() bool { return r.leads }

// Loaded returns those of the title's renditions whose segments are known.
func (t *Title) Loaded() []*Rendition {
	return where(t.Renditions, func(r *Rendition) bool { return r.loaded })
}

// Playlists returns the URLs that Load would ask its source for.
func Playlists(rs []*Rendition) (urls []string) {
	listed := map[string]bool{}
	for _, r := range rs {
		if !r.loaded && r.url != "" && !listed[r.url] {
			urls, listed[r.url] = append(urls, r.url), true
		}
	}
	return urls
}

// Load lists the renditions' segments. It goes on past a failure, and returns the first.
func (t *Title) Load(rs []*Rendition, source Source) (failure error) {
	for _, r := range rs {
		if r.loaded {
			continue
		}
		var err error
		switch {
		case t.overLimit():
		case r.representation != nil:
			err = asFault(t.Documents[0].URL, t.loadDASH(r))
		case r.url != "":
			err = asFault(r.url, t.loadHLS(r, source))
		}
		if t.steps += len(r.segments); t.overLimit() {
			return cmp.Or(failure, err, t.tooManyFiles())
		}
		r.loaded, failure = err == nil, cmp.Or(failure, err)
	}
	return failure
}

// overLimit counts the work on renditions that have failed too.
func (t *Title) overLimit() bool { return t.steps > maxSteps || t.work > maxWork }

func (t *Title) tooManyFiles() error {
	return fault.New(fault.Unsupported, "%s is too large: a title may have at most %d files, with at most 64 MiB of URLs.", t.Documents[0].URL, manifest.MaxSegments)
}

// Describe tells of the given renditions. Of several Periods, the longest speaks for all.
func (t *Title) Describe(rs []*Rendition) Info {
	info := Info{Kind: "hls", Live: t.Live, DRM: t.DRM, DurationSeconds: t.Duration}
	if t.mpd != nil {
		info.Kind = "dash"
	}
	var longest *period
	for _, r := range rs {
		if longest == nil || r.period.Len() > longest.Len() {
			longest = r.period
		}
	}
	lists := map[manifest.Kind]*[]Description{manifest.Video: &info.Video, manifest.Audio: &info.Audio, manifest.Text: &info.Text}
	type entry struct {
		Description
		kind manifest.Kind
	}
	listed, described := map[string]bool{}, map[entry]bool{}
	for _, r := range byPeriod(rs)[longest] {
		d, list := r.Description, lists[r.kind]
		d.EstimatedBytes = bytesFor(r.bitsPerSecond, t.Duration)
		if (r.url == "" || !listed[r.url]) && !described[entry{d, r.kind}] {
			*list, listed[r.url], described[entry{d, r.kind}] = append(*list, d), true, true
		}
	}
	order.By(info.Video, func(a, b Description) int {
		return cmp.Or(cmp.Compare(a.Height, b.Height), cmp.Compare(a.Bandwidth, b.Bandwidth))
	})
	return info
}

func bytesFor(bitsPerSecond int64, seconds float64) int64 {
	return int64(min(float64(bitsPerSecond)*seconds/8, 1<<45))
}
