package cache

import (
	"cmp"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/download"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/event"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/jsontext"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/saved"
)

// auditAfter is the pause between checks of the saved items while eviction goes on.
const auditAfter = 5 * time.Second

// savedHost is the cache as the saved items see it, and the saved items as the queue sees them.
type savedHost Cache

func (h *savedHost) Load() error { return (*Cache)(h).load() }

func (h *savedHost) Remove(chosen func(key string) bool) error {
	return remove((*Cache)(h), chosen, nil)
}

func (h *savedHost) Contents(urls []string) map[string]bool { return h.titles.library.Contents(urls) }

func (h *savedHost) ForgetChoice(key string, choice *download.Title) {
	h.downloads.Titles.Cancelled(key, choice)
}

func (h *savedHost) HasTitle(url string) bool { return h.titles.shelf.Readable(h.router.Key(url)) }

func (h *savedHost) Changed(id string) {
	h.broadcaster.emit(event.Event{Type: event.SavedChanged, ID: id})
}

func (h *savedHost) Deleted(key string) {
	match, _ := h.router.MatchKey(key)
	updated((*Cache)(h), key, cmp.Or(match.Folder, &route.Folder{}).Name, "deleted")
}

func (h *savedHost) Ended(outcome download.Outcome) error { return h.saved.Ended(outcome) }

func (h *savedHost) Request(as download.SavedAs) (download.Request, bool) { return h.saved.Request(as) }

func (h *savedHost) Reported(id string, status download.Status) { h.saved.Reported(id, status) }

type saveParams struct {
	saved.Request
	Unplayable []string `json:"unplayable"`
	Background bool     `json:"background"`
}

func (p saveParams) check() error { return downloadParams{Items: p.Items}.check() }

type keepParams struct {
	Group      string          `json:"group"`
	Entries    []saved.Request `json:"entries"`
	Unplayable []string        `json:"unplayable"`
}

func (p keepParams) check() (err error) {
	for _, entry := range p.Entries {
		err = cmp.Or(err, saveParams{Request: entry}.check())
	}
	return err
}

type configureParams struct {
	WiFiOnly *bool  `json:"wifiOnly"`
	MaxBytes *int64 `json:"maxBytes"`
}

func (configureParams) check() error { return nil }

func save(c *Cache, p saveParams) (any, error) {
	return c.saved.Save(p.Request, p.Unplayable, p.Background)
}

func keepSaved(c *Cache, p keepParams) (any, error) {
	return nil, c.saved.Keep(p.Group, p.Entries, p.Unplayable)
}

func unsave(c *Cache, p controlParams) (any, error) { return c.saved.Unsave(p.ID) }

func controlSaved(c *Cache, p controlParams) (any, error) {
	return nil, c.saved.Control(p.ID, p.Action)
}

// getSaved and listSaved find nothing while storage is off, like the other questions.
func getSaved(c *Cache, p controlParams) (_ any, err error) {
	var status *saved.Status
	if c.verify() == nil {
		status, err = c.saved.Get(p.ID)
	}
	return status, storageFault(err)
}

func listSaved(c *Cache, _ noParams) (_ any, err error) {
	var statuses []jsontext.Raw
	if c.verify() == nil {
		statuses, err = c.saved.All()
	}
	return statuses, storageFault(err)
}

// configure returns the settings in force: the user's, or the worker's where those are tighter.
func configure(c *Cache, p configureParams) (any, error) {
	before := c.saved.Settings()
	if err := c.saved.Configure(p.WiFiOnly, p.MaxBytes); err != nil {
		return nil, err
	}
	if c.saved.Settings() != before {
		c.resume()
		updated(c, "", "", "configured")
	}
	settings := c.saved.Settings()
	settings.WiFiOnly = settings.WiFiOnly || !slices.ContainsFunc(c.router.Folders, func(f *route.Folder) bool { return !f.LoadOnlyOnWiFi })
	settings.MaxBytes = min(cmp.Or(settings.MaxBytes, c.maxBytes), cmp.Or(c.maxBytes, settings.MaxBytes))
	return settings, nil
}
