package cache

import (
	"fmt"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/library"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/route"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/store"
)

// Explanation is one reason why a resource is stored or not, with the cure if there is one.
type Explanation struct {
	Reason  string `json:"reason"`
	Message string `json:"message"`
}

type sayFunc func(reason, format string, args ...any)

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
	if state, isTitle := titleState(c, p.URL); isTitle {
		explainTitle(c, match, state, say)
		return found, nil
	}
	v := c.store.Current(key)
	if v.Complete() && v.Manifest {
		say("stored", "%s is stored whole, as one file.", key)
		say("manifest", "It is a manifest, and the segments that it lists may be missing. Use `download([{ manifest }])`, or the folder's `titles`, to store the title.")
		return found, nil
	}
	if v.HasFiles() && v.Reuse != httprange.Freely {
		say("ask-first", "Its response headers do not allow reuse, so while online it is checked with the server each time a page loads it.")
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
	explainConnection(c, folder, say)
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

func explainVersion(st *store.Store, v *store.Version, say sayFunc) {
	if !st.Index.Fits(v) {
		say("too-large", "It is larger than the %d bytes that the cache has room for. Raise maxBytes or maxCacheFraction.", st.Index.Room(v))
	}
	if !v.CanJoin() {
		say("no-validator", "It has no strong ETag and no Last-Modified, so it can be stored only from one uninterrupted response. Have the server send one of those headers.")
	}
}

func explainConnection(c *Cache, folder *route.Folder, say sayFunc) {
	switch connection := (*reporter)(c).Connection(); {
	case connection.Offline:
		say("offline", "The browser is offline.")
	case connection.Holds(folder):
		say("waiting-for-wifi", "The rest waits for Wi-Fi, because of `loadOnlyOnWiFi`, `wifiOnly` or Save-Data.")
	}
}

func explainTitle(c *Cache, match route.Match, state library.State, say sayFunc) {
	key := match.Key
	switch {
	case state.Complete && state.DRM:
		say("stored", "The title %s is stored whole, except for its decryption keys.", key)
	case state.Complete:
		say("stored", "The title %s is stored whole, and works offline.", key)
	case state.CachedBytes > 0:
		say("partly-stored", "%d bytes of the title %s are stored. `times` tells what would play offline.", state.CachedBytes, key)
	default:
		say("not-stored", "No segment of the title %s is stored.", key)
	}
	if state.KeyURI != "" {
		say("drm", "Its decryption key, %.200q, is not a file that can be stored. Offline, the player has to supply it.", state.KeyURI)
	} else if state.DRM {
		say("drm", "It has DRM. Offline, the player needs a persistent licence of its own.")
	}
	if state.Complete {
		return
	}
	last, failed := c.broadcaster.skipped.Get(key, time.Now())
	switch {
	case c.downloads.Holds(key):
		say("downloading", "The rest is in the download queue. While it is playing from the network, only the segments ahead of the player are fetched.")
	case failed:
		say(string(last.Reason), "%s", last.Message)
	case match.Folder.Titles != nil && !state.Downloaded:
		say("fill", "Folder %q has `titles`, so the rest is fetched once enough of it has been played. `download([{ manifest }])` fetches it now.", match.Folder.Name)
	default:
		say("fill", "Use `download([{ manifest }])` to store all of it.")
	}
	explainConnection(c, match.Folder, say)
}
