package route

import (
	"cmp"
	"slices"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
)

// A key that came from a folder's cacheKey may be any URL: the folder's patterns need not take it,
// and the function need not leave it as it is. So the router remembers where each came from.
type customKey struct {
	folder *Folder
	// requestURL is the last URL that led to the key, if one is known.
	requestURL string
}

// Recall tells the router of a key that an earlier worker stored in the named folder, and of its
// Match.RequestURL if that was saved. It does nothing unless the folder has a cacheKey.
func (r *Router) Recall(key, folderName, requestURL string) {
	if folder := r.Folder(folderName); folder != nil && folder.CacheKey != nil {
		r.custom[key] = customKey{folder, cmp.Or(r.custom[key].requestURL, requestURL)}
	}
}

// HasCustomKeys reports whether any folder has a cacheKey, and so whether Recall has work to do.
func (r *Router) HasCustomKeys() bool {
	return slices.ContainsFunc(r.Folders, func(f *Folder) bool { return f.CacheKey != nil })
}

// RequestURL returns what is to be saved with a key for Recall. It is empty for most keys.
func (r *Router) RequestURL(key string) string { return r.custom[key].requestURL }

// findCustom returns the key that url stands for, if it came from a cacheKey. If not, known has no folder.
func (r *Router) findCustom(account, url string) (key string, known customKey) {
	if known = r.custom[url]; len(r.custom) == 0 || known.folder != nil && known.folder.Shared {
		return url, known
	}
	return account + url, r.custom[account+url]
}

func (r *Router) customKeyOf(folder *Folder, prefix string, u URL) (string, error) {
	url := u.key(false, nil)
	if r.custom[prefix+url].folder == folder {
		return prefix + url, nil
	}
	given, err := folder.CacheKey(url)
	if err != nil {
		return "", fault.New(fault.InvalidArgument, "%v", err)
	}
	mapped, ok := Split(given)
	if !ok || len(given) > MaxURLBytes {
		return "", fault.New(fault.InvalidArgument, "The `cacheKey` of folder %q must return an http or https URL of at most %d characters, and for %s it gave %.200q.", folder.Name, MaxURLBytes, url, given)
	}
	key := prefix + mapped.key(folder.IgnoreSearch, folder.IgnoreParams)
	r.custom[key] = customKey{folder, url}
	return key, nil
}

func (r *Router) matchCustom(key string, known customKey) Match {
	u, _ := Split(cmp.Or(known.requestURL, URLOf(key)))
	match := r.describe(known.folder, u)
	match.Key, match.RequestURL = key, known.requestURL
	return match
}
