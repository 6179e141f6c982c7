// Package route decides which folder takes a URL, and under which key.
//
// protocol/patterns.ts answers the same question before Go has started, and must accept whatever
// this package accepts.
package route

import (
	"errors"
	"strings"

	"github.com/gobwas/glob"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
)

// MaxURLBytes limits a URL. No folder takes a longer one.
const MaxURLBytes = 16 << 10

// Fill says what is fetched beyond what readers ask for.
type Fill string

// The values of the fill option.
const (
	FillWhole     Fill = "whole"
	FillPlayed    Fill = "played"
	FillAhead     Fill = "ahead"
	FillRequested Fill = "requested"
	FillNever     Fill = "never"
)

// Folder is a logical cache, with the options of the public API.
type Folder struct {
	Name                   string   `json:"name"`
	Include                []string `json:"include"`
	Exclude                []string `json:"exclude"`
	Pinned                 []string `json:"pinned"`
	Fill                   Fill     `json:"fill"`
	ReadAheadBytes         int64    `json:"readAheadBytes"`
	LoadOnlyOnWiFi         bool     `json:"loadOnlyOnWiFi"`
	IgnoreSearch           bool     `json:"ignoreSearch"`
	IgnoreParams           []string `json:"ignoreParams"`
	MaxAgeSeconds          float64  `json:"maxAgeSeconds"`
	RevalidateAfterSeconds float64  `json:"revalidateAfterSeconds"`
	CacheControl           string   `json:"cacheControl"`
	PreparesRequests       bool     `json:"preparesRequests"`
	Shared                 bool     `json:"shared"`
	// Titles is nil unless watching a streamed title stores it.
	Titles *TitleLimits `json:"titles"`
	// HasCacheKey asks the boundary to set CacheKey: the app's function, whose result is an absolute URL.
	HasCacheKey bool `json:"hasCacheKey"`
	CacheKey    func(url string) (string, error)

	include, exclude, pinned []pattern
}

// TitleLimits bounds the renditions that are stored of a title. 0 is no bound.
type TitleLimits struct {
	MaxHeight    int   `json:"maxHeight"`
	MaxBandwidth int64 `json:"maxBandwidth"`
}

// SetDefaults gives each option the value that it has when it is left out.
func (f *Folder) SetDefaults() {
	f.Fill, f.ReadAheadBytes, f.RevalidateAfterSeconds, f.CacheControl = FillWhole, 16<<20, 86400, "no-store"
}

// Match is a URL that a folder takes.
type Match struct {
	Folder *Folder
	Key    string
	// RequestURL is where requests go, as a key from cacheKey need not be a real URL. It is empty
	// if only such a key is known. Origin and CrossOrigin are about it.
	RequestURL  string
	Origin      string
	CrossOrigin bool
	// Pinned is whether the folder's pinned globs take it.
	Pinned bool
}

// Router holds the compiled folders.
type Router struct {
	Folders []*Folder
	// Account is the prefix of the keys that URLs lead to, but for those of shared folders. It is set once, before any use.
	Account string
	// shares is set if any folder is shared.
	shares bool
	scope  URL
	// scopePath is the scope's path as it was given. That in scope is canonical.
	scopePath string
	fold      func(string) string
	// custom holds the keys that came from a cacheKey.
	custom map[string]customKey
}

// New compiles the folders' globs. scope is the worker's. fold maps text that is not ASCII to the
// form in which it is compared: the browser's Unicode tables do that, so that we carry none.
func New(scope string, folders []Folder, fold func(string) string) (*Router, error) {
	r := &Router{fold: fold, custom: map[string]customKey{}}
	r.scope, _ = Split(scope)
	r.scopePath, r.scope.Path = r.scope.Path, r.canonical(r.scope.Path)
	for _, folder := range folders {
		var errs [3]error
		folder.include, errs[0] = r.compile(folder.Name, "include", folder.Include)
		folder.exclude, errs[1] = r.compile(folder.Name, "exclude", folder.Exclude)
		folder.pinned, errs[2] = r.compile(folder.Name, "pinned", folder.Pinned)
		if err := errors.Join(errs[:]...); err != nil {
			return nil, err
		}
		r.Folders, r.shares = append(r.Folders, &folder), r.shares || folder.Shared
	}
	return r, nil
}

// Match returns the first folder that takes the absolute URL. A key that came from a cacheKey is
// taken too, and stays as it is.
func (r *Router) Match(rawURL string) (Match, bool) {
	match, err := r.match(r.Account, rawURL)
	return match, err == nil
}

// Take is Match with an error for the user, which says why the URL is not taken.
func (r *Router) Take(rawURL string) (Match, error) {
	match, err := r.match(r.Account, rawURL)
	if errors.Is(err, errNoFolder) {
		err = fault.New(fault.FolderNotRegistered, "No folder takes %s. Add it to a folder's `include`.", rawURL)
	}
	return match, err
}

var errNoFolder = errors.New("no folder takes the URL")

func (r *Router) match(account, rawURL string) (Match, error) {
	rawURL = strings.TrimPrefix(rawURL, account)
	u, ok := Split(rawURL)
	if !ok || len(rawURL) > MaxURLBytes {
		return Match{}, errNoFolder
	}
	folder := r.folderOf(u)
	if key, known := r.findCustom(account, rawURL); known.folder != nil && known.folder != folder {
		return r.matchCustom(key, known), nil
	}
	if folder == nil {
		return Match{}, errNoFolder
	}
	match := r.describe(folder, u)
	match.RequestURL = rawURL
	if folder.CacheKey == nil {
		match.Key = folder.prefix(account) + u.key(folder.IgnoreSearch, folder.IgnoreParams)
		return match, nil
	}
	var err error
	if match.Key, err = r.customKeyOf(folder, folder.prefix(account), u); err != nil {
		return Match{}, err
	}
	return match, nil
}

func (r *Router) folderOf(u URL) *Folder {
	path := r.canonical(u.Path)
	for _, folder := range r.Folders {
		if r.anyTakes(folder.include, u.Origin, path) && !r.anyTakes(folder.exclude, u.Origin, path) {
			return folder
		}
	}
	return nil
}

// describe gives the part of a Match that follows from where the URL points.
func (r *Router) describe(folder *Folder, u URL) Match {
	pinned := len(folder.pinned) > 0 && r.anyTakes(folder.pinned, u.Origin, r.canonical(u.Path))
	return Match{Folder: folder, Origin: u.Origin, CrossOrigin: u.Origin != r.scope.Origin, Pinned: pinned}
}

// MatchKey is Match for a stored key of any account, and reports whether a request can still lead to it. Keys from
// before a change of the folders may be out of reach.
func (r *Router) MatchKey(key string) (match Match, reached bool) {
	account := prefixOf(key)
	if known, isCustom := r.custom[key]; isCustom {
		return r.matchCustom(key, known), known.folder.prefix(account) == account
	}
	match, err := r.match(account, key)
	// "?sig=1&" leaves a key with an empty query, which read as a URL would lose its "?".
	reached = err == nil && (match.Key == key || match.Key+"?" == key)
	match.Key = key
	return match, reached
}

// Key is the key of any URL, whether a folder takes it or not. A path is taken to be on our origin.
func (r *Router) Key(rawURL string) string {
	key, _ := r.Place(rawURL)
	return key
}

// Place gives any URL's key, and the name of the folder that takes it, if one does.
func (r *Router) Place(rawURL string) (key, folder string) {
	if strings.HasPrefix(rawURL, "/") {
		rawURL = r.scope.Origin + rawURL
	}
	if match, taken := r.Match(rawURL); taken {
		return match.Key, match.Folder.Name
	}
	u, _ := Split(strings.TrimPrefix(rawURL, r.Account))
	return r.Account + u.key(false, nil), ""
}

// Folder returns the folder of that name, or nil.
func (r *Router) Folder(name string) *Folder {
	for _, folder := range r.Folders {
		if folder.Name == name {
			return folder
		}
	}
	return nil
}

type pattern struct {
	// origin is nil for our own.
	origin, path *glob.Pattern
}

func (r *Router) anyTakes(patterns []pattern, origin, path string) bool {
	for _, p := range patterns {
		if p.origin != nil {
			if p.origin.Match(origin) && p.path.Match(path) {
				return true
			}
		} else if origin == r.scope.Origin {
			relative, inScope := strings.CutPrefix(path, r.scope.Path)
			if p.path.Match(path) || inScope && p.path.Match(relative) {
				return true
			}
		}
	}
	return false
}

func (r *Router) compile(folder, option string, sources []string) (patterns []pattern, err error) {
	for _, source := range sources {
		var p pattern
		origin, path := cutOrigin(r.resolve(source))
		if origin != "" {
			p.origin, err = glob.Compile(withoutDefaultPort(strings.ToLower(origin)))
			if path == "" {
				path = "/*"
			}
		}
		if err == nil {
			p.path, err = glob.Compile(r.canonical(quoteEscapedSyntax(path)))
		}
		if err != nil {
			return nil, fault.New(fault.InvalidArgument, "Folder %q has a bad pattern in `%s`: %q (%v).", folder, option, source, err)
		}
		patterns = append(patterns, p)
	}
	return patterns, nil
}

// resolve gives "//", "./" and "../" at a pattern's start the meaning that they have in a URL.
func (r *Router) resolve(source string) string {
	if strings.HasPrefix(source, "//") {
		scheme, _, _ := strings.Cut(r.scope.Origin, "//")
		return scheme + source
	}
	folder, rest := parent(r.scopePath), source
	for {
		step, after, found := strings.Cut(rest, "/")
		if !found || step != "." && step != ".." {
			break
		}
		if rest = after; step == ".." && len(folder) > 1 {
			folder = parent(folder[:len(folder)-1])
		}
	}
	if rest == source {
		return source
	}
	for _, syntax := range []string{"*", "[", "]"} {
		folder = strings.ReplaceAll(folder, syntax, `\`+syntax)
	}
	return folder + rest
}

// parent is path up to its last slash.
func parent(path string) string { return path[:strings.LastIndexByte(path, '/')+1] }

func withoutDefaultPort(origin string) string {
	if strings.HasPrefix(origin, "https:") {
		return strings.TrimSuffix(origin, ":443")
	}
	return strings.TrimSuffix(origin, ":80")
}

// quoteEscapedSyntax keeps "%5B" and the like literal once they are decoded.
func quoteEscapedSyntax(path string) string {
	for _, code := range []string{"%2a", "%2c", "%3f", "%5b", "%5c", "%5d", "%7b", "%7d"} {
		path = strings.ReplaceAll(path, strings.ToUpper(code), code)
		path = strings.ReplaceAll(path, code, `\`+code)
	}
	return path
}

func (r *Router) canonical(path string) string {
	path = decode(path)
	if strings.ContainsFunc(path, func(c rune) bool { return c > 0x7f }) {
		return r.fold(path)
	}
	return strings.ToLower(path)
}
