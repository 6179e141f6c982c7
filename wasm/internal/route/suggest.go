package route

import "strings"

// Suggest returns a pattern for `include` that takes u and the files beside it.
func (r *Router) Suggest(u URL) string {
	folder := u.Path[:strings.LastIndexByte(u.Path, '/')+1]
	if i := strings.IndexAny(folder, `*?[]{}\,`); i >= 0 {
		folder = folder[:i]
	}
	if u.Origin == r.scope.Origin {
		return folder + "*"
	}
	return u.Origin + folder + "*"
}
