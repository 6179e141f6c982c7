package saved

import (
	"cmp"
	"slices"
	"unicode/utf8"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/jsontext"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
)

// Limits. MaxTextBytes is for the ids, data and URLs of all items together, which are kept in memory.
const (
	MaxItems     = 10000
	MaxNameChars = 1024
	MaxDataBytes = 64 << 10
	MaxTextBytes = 32 << 20
)

// Request is a page's description of one item to save.
type Request struct {
	ID          string          `json:"id"`
	Items       []download.Item `json:"items"`
	Data        string          `json:"data"`
	ExpiresAt   *float64        `json:"expiresAt"`
	Priority    int             `json:"priority"`
	MaxAttempts int             `json:"maxAttempts"`

	// These hold for each title that does not choose for itself.
	MaxHeight    *int      `json:"maxHeight"`
	MaxBandwidth *int64    `json:"maxBandwidth"`
	Audio        *[]string `json:"audio"`
	Text         *[]string `json:"text"`
}

func invalid(format string, args ...any) error {
	return fault.New(fault.InvalidArgument, format, args...)
}

func checkName(what, name string) error {
	if n := utf8.RuneCountInString(name); n == 0 || n > MaxNameChars {
		return invalid("%s must have 1 to %d characters, and %.40q has %d.", what, MaxNameChars, name, n)
	}
	return nil
}

// parse checks a request, and returns it as an item that belongs to nobody yet.
func (l *List) parse(req Request, unplayable []string) (*item, error) {
	it := &item{id: req.ID, data: req.Data, priority: req.Priority, maxAttempts: req.MaxAttempts, unplayable: unplayable}
	if req.ExpiresAt != nil {
		it.expiresAt = int64(min(max(*req.ExpiresAt, 1), 1<<53))
	}
	switch err := checkName("A saved item's id", req.ID); {
	case err != nil:
		return nil, err
	case len(req.Data) > MaxDataBytes:
		return nil, invalid("`data` of %.40q has %d bytes as JSON, and the limit is %d.", req.ID, len(req.Data), MaxDataBytes)
	case len(req.Items) == 0:
		return nil, invalid("%.40q has no items. Give it at least one URL.", req.ID)
	case req.MaxAttempts < 0:
		return nil, invalid("`maxAttempts` must be 1 or more, not %d.", req.MaxAttempts)
	}
	seen := map[[2]string]bool{}
	for _, optional := range []bool{false, true} {
		for _, asked := range req.Items {
			if asked.Optional != optional {
				continue
			}
			f, err := l.parseFile(req, asked, unplayable)
			if err != nil {
				return nil, err
			}
			if name := [2]string{f.key, f.options}; !seen[name] {
				seen[name], it.files = true, append(it.files, f)
			}
		}
	}
	return it, nil
}

func (l *List) parseFile(req Request, asked download.Item, unplayable []string) (f file, err error) {
	f = file{url: asked.Address(), key: l.Router.Key(asked.Address()), optional: asked.Optional}
	if !f.optional {
		if _, err := l.Router.Take(f.url); err != nil {
			return f, err
		}
	}
	if !plainOnly(asked) {
		asked.MaxHeight, asked.MaxBandwidth = cmp.Or(asked.MaxHeight, req.MaxHeight), cmp.Or(asked.MaxBandwidth, req.MaxBandwidth)
		asked.Audio, asked.Text = cmp.Or(asked.Audio, req.Audio), cmp.Or(asked.Text, req.Text)
		f.title = asked.Manifest != "" || origin.NamesManifest(f.key, "")
		if asked.Manifest == "" {
			asked.URL, asked.Manifest = "", f.url // it may turn out to be one, so it is checked as one
		}
	}
	if _, err := asked.Check(unplayable); err != nil {
		return f, err
	}
	asked.URL, asked.Manifest, asked.Optional = "", "", false
	if options := string(jsontext.Marshal(asked)); options != "{}" {
		f.options = options
	}
	return f, nil
}

// revise returns what old, which may be nil, becomes at a request. It is fetched again unless it
// is whole, with the same files.
func (l *List) revise(old, asked *item) *item {
	if old == nil {
		old = &item{stage: removing, memory: &memory{}}
	}
	next := *old
	if old.stage == removing {
		next.savedAt, next.byUser, next.groups = l.stamps.Next(), false, nil
	}
	next.id, next.data, next.expiresAt, next.priority, next.maxAttempts = asked.id, asked.data, asked.expiresAt, asked.priority, asked.maxAttempts
	same := func(a, b file) bool { return a.is(b) && a.optional == b.optional && (a.title || !b.title) }
	if old.stage != removing && slices.EqualFunc(old.files, asked.files, same) {
		next.files = slices.Clone(old.files)
		for i, f := range asked.files {
			next.files[i].url = f.url
		}
		if next.stage != pending && !next.whole() {
			next.restart()
		}
		return &next
	}
	l.stamps.Pass(old.version)
	next.files, next.version, next.unplayable, next.repairing, next.former = asked.files, l.stamps.Next(), asked.unplayable, false, nil
	listed := map[[2]string]bool{}
	for _, f := range asked.files {
		listed[[2]string{f.key, f.options}] = true
	}
	for _, f := range slices.Concat(old.former, old.files) {
		if f.url != "" && !listed[[2]string{f.key, f.options}] {
			next.former = append(next.former, file{url: f.url, key: f.key, options: f.options, title: f.title})
		}
	}
	next.restart()
	return &next
}

func (l *List) downloadID(it *item) string {
	if it.downloadID == "" {
		it.downloadID = l.Queue.SavedID(it.id)
	}
	return it.downloadID
}

func (l *List) isManifest(key string) bool {
	v := l.Store.Current(key)
	return v != nil && v.Manifest
}

func (l *List) request(it *item) download.Request {
	req := download.Request{
		Priority: it.priority, MaxAttempts: it.maxAttempts, Unplayable: it.unplayable, SavedAs: download.SavedAs{ID: it.id, Version: it.version},
	}
	for _, f := range it.files {
		if f.url != "" {
			req.Items = append(req.Items, f.asked(l.isManifest(f.key)))
		}
	}
	return req
}
