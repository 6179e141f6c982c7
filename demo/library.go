package main

import (
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"strings"
)

var mediaTypes = map[string]string{
	".mp4": "video/mp4", ".m4v": "video/mp4", ".mov": "video/quicktime", ".webm": "video/webm", ".mkv": "video/x-matroska",
	".ogv": "video/ogg", ".mp3": "audio/mpeg", ".m4a": "audio/mp4", ".ogg": "audio/ogg", ".flac": "audio/flac", ".wav": "audio/wav",
	".m3u8": playlistType, ".m4s": "video/iso.segment", ".ts": "video/mp2t",
}

const playlistType = "application/vnd.apple.mpegurl"

func isSegment(name string) bool {
	return mediaType(name) == mediaTypes[".m4s"] || mediaType(name) == mediaTypes[".ts"]
}

func mediaType(name string) string { return mediaTypes[strings.ToLower(path.Ext(name))] }

// library is a folder, of which only the media files are listed or served.
type library struct{ files fs.FS }

type title struct {
	Name string `json:"name"`
	URL  string `json:"url"`
	Size int64  `json:"size"`
	// Streamed marks an HLS title. Its Size is that of all the segments in its folder and below.
	Streamed bool `json:"streamed,omitempty"`
}

// walk visits the media files below root. Hidden files, and folders that cannot be read, are left out.
func (l library) walk(root string, visit func(name string, size int64)) {
	_ = fs.WalkDir(l.files, root, func(name string, entry fs.DirEntry, _ error) error {
		if name != root && strings.HasPrefix(entry.Name(), ".") {
			return map[bool]error{true: fs.SkipDir}[entry.IsDir()]
		}
		if info, err := fs.Stat(l.files, name); err == nil && info.Mode().IsRegular() && mediaType(name) != "" {
			visit(name, info.Size())
		}
		return nil
	})
}

func (l library) listsRenditions(name string) bool {
	text, _ := fs.ReadFile(l.files, name)
	return strings.Contains(string(text), "#EXT-X-STREAM-INF")
}

func (l library) segmentBytes(folder string) (total int64) {
	l.walk(folder, func(name string, size int64) {
		if isSegment(name) {
			total += size
		}
	})
	return total
}

func (l library) list(w http.ResponseWriter, _ *http.Request) {
	titles := []title{}
	l.walk(".", func(name string, size int64) {
		streamed := mediaType(name) == playlistType
		if isSegment(name) || streamed && !l.listsRenditions(name) {
			return
		}
		if streamed {
			size = l.segmentBytes(path.Dir(name))
		}
		titles = append(titles, title{name, (&url.URL{Path: "/media/" + name}).EscapedPath(), size, streamed})
	})
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(titles)
}

func (l library) serve(w http.ResponseWriter, r *http.Request, connection *link) {
	name := r.PathValue("name")
	file, err := l.files.Open(name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	defer func() { _ = file.Close() }()
	info, err := file.Stat()
	content, seekable := file.(io.ReadSeeker)
	if err != nil || !seekable || info.IsDir() || mediaType(name) == "" {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", mediaType(name))
	w.Header().Set("ETag", fmt.Sprintf(`"%x-%x"`, info.ModTime().UnixNano(), info.Size()))
	http.ServeContent(connection.carry(w, info.Size()), r, name, info.ModTime(), content)
}
