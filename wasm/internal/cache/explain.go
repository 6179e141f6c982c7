package cache

import (
	"fmt"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

// Explanation is one reason why a resource is stored or not, with the cure if there is one.
type Explanation struct {
	Reason  string `json:"reason"`
	Message string `json:"message"`
}

func explain(c *Cache, p urlParams) (any, error) {
	var found []Explanation
	say := func(reason, format string, args ...any) {
		found = append(found, Explanation{reason, fmt.Sprintf(format, args...)})
	}
	match, taken := c.router.Match(p.URL)
	if !taken {
		say("no-pattern", "No folder takes %s. Add it to a folder's `include`.", p.URL)
		return found, nil
	}
	key, folder := match.Key, match.Folder
	if err := upToDate(c, func(other string) bool { return other == key }); err != nil {
		say("not-stored", "Nothing of %s is stored.", key)
		say("storage-off", "Nothing is stored: %v.", err)
		return found, nil
	}
	v := c.store.Current(key)
	if v.HasFiles() && v.Reuse != httprange.Freely {
		say("ask-first", "Online, its origin is asked before each reading, since its headers do not allow reuse.")
	}
	if complete(c, v) {
		return append([]Explanation{{"stored", key + " is stored whole, and works offline."}}, found...), nil
	}
	if v.HasFiles() {
		say("partly-stored", "%d bytes of %s are stored, of %d.", v.Stored.Len(), key, max(v.Size, v.Stored.Len()))
	} else {
		say("not-stored", "Nothing of %s is stored.", key)
	}
	if last, known := c.broadcaster.skipped.Get(key, time.Now()); known {
		say(string(last.Reason), "%s", last.Message)
	} else if v != nil {
		explainVersion(c.store, v, say)
	}
	switch connection := c.host.Connection(); {
	case connection.Offline:
		say("offline", "The browser is offline.")
	case connection.Holds(folder):
		say("waiting-for-wifi", "The rest waits for Wi-Fi, because of `loadOnlyOnWiFi` or Save-Data.")
	}
	switch {
	case folder.Fill == route.FillNever:
		say("fill", "Folder %q has `fill: 'never'`, so only `download` stores it.", folder.Name)
	case folder.Fill == route.FillPlayed && (v == nil || !v.Resource.Played):
		say("fill", "Folder %q has `fill: 'played'`, so the rest is fetched once 10 seconds have been played.", folder.Name)
	case folder.Fill == route.FillAhead || folder.Fill == route.FillRequested:
		say("fill", "Folder %q has `fill: '%s'`. Use `download`, or `fill: 'played'`, to store all of it.", folder.Name, folder.Fill)
	}
	return found, nil
}

func explainVersion(st *store.Store, v *store.Version, say func(reason, format string, args ...any)) {
	if !st.Fits(v) {
		say("too-large", "It is larger than the %d bytes that the budget has room for. Raise maxBytes or maxCacheFraction.", st.Room(v))
	}
	if !origin.CanJoin(v.Representation) {
		say("no-validator", "It has no strong ETag and no Last-Modified, so it is stored only from one unbroken response. Send one of them.")
	}
}
