package catalog

import (
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/stored"
)

// The fields of a page.
const (
	tagRow record.Tag = iota + 1
	tagSavedAt
	tagSweptAt
	tagHits
	tagMisses
	tagBytesFromCache
	tagBytesFromNetwork
)

// The fields of a row.
const (
	tagKey record.Tag = iota + 1
	tagFolder
	tagAccessed
	tagChecked
	tagWritten
	tagStopped
	tagPlayed
	tagScope
	tagPatternPinned
	tagRequestURL
	tagVersion
)

// The fields of a version.
const (
	tagID record.Tag = iota + 1
	tagSize
	tagType
	tagETag
	tagLastModified
	tagHeaders
	tagSource
	tagReuse
	tagManifest
	tagFinalURL
	tagFile
)

// The fields of a file.
const (
	tagExtents record.Tag = iota + 1
	tagFormat
	tagFooterLen
	tagPack
	tagBundle
	tagAt
	tagFooterAt
	tagStamp
	tagLeasedUntil
	tagRead
	tagEssential
)

func encodePage(head Head, rows []stored.Resource) []byte {
	w := record.NewWriter()
	w.PutInt(tagSavedAt, head.SavedAt)
	w.PutInt(tagSweptAt, head.SweptAt)
	w.PutInt(tagHits, head.Hits)
	w.PutInt(tagMisses, head.Misses)
	w.PutInt(tagBytesFromCache, head.BytesFromCache)
	w.PutInt(tagBytesFromNetwork, head.BytesFromNetwork)
	for _, row := range rows {
		w.PutGroup(tagRow, func() { encodeRow(w, row) })
	}
	return w.Seal()
}

func encodeRow(w *record.Writer, row stored.Resource) {
	w.PutText(tagKey, row.Key)
	w.PutText(tagFolder, row.Folder)
	w.PutInt(tagAccessed, row.Accessed.UnixMilli())
	w.PutInt(tagChecked, row.Checked.UnixMilli())
	w.PutBool(tagWritten, !row.Written.IsZero())
	w.PutBool(tagStopped, row.Stopped)
	w.PutBool(tagPlayed, row.Played)
	w.PutText(tagScope, row.Scope)
	w.PutBool(tagPatternPinned, row.PatternPinned)
	w.PutText(tagRequestURL, row.RequestURL)
	for _, v := range row.Versions {
		w.PutGroup(tagVersion, func() { encodeVersion(w, v) })
	}
}

func encodeVersion(w *record.Writer, v stored.Version) {
	w.PutInt(tagID, v.ID)
	w.PutInt(tagSize, v.Size)
	w.PutText(tagType, v.Type)
	w.PutText(tagETag, v.ETag)
	w.PutText(tagLastModified, v.LastModified)
	w.PutText(tagHeaders, v.Headers)
	w.PutInt(tagSource, int64(v.Source))
	w.PutInt(tagReuse, int64(v.Reuse))
	w.PutBool(tagManifest, v.Manifest)
	w.PutText(tagFinalURL, v.FinalURL)
	for _, f := range v.Files {
		w.PutGroup(tagFile, func() {
			w.PutRanges(tagExtents, f.Extents)
			w.PutInt(tagFormat, f.Format)
			w.PutInt(tagFooterLen, f.FooterLen)
			w.PutBool(tagPack, f.Pack)
			w.PutInt(tagBundle, f.Bundle)
			w.PutInt(tagAt, f.At)
			w.PutInt(tagFooterAt, f.FooterAt)
			w.PutInt(tagStamp, f.Stamp)
			w.PutInt(tagLeasedUntil, f.LeasedUntil)
			w.PutBool(tagRead, f.Read)
			w.PutBool(tagEssential, f.Essential)
		})
	}
}

// decodePage reads a page of any format, into rows if it can. One row that makes no sense spoils it.
func decodePage(data []byte, first bool, rows []stored.Resource) (head Head, _ []stored.Resource, err error) {
	r, err := record.Open(data)
	if err != nil {
		return Head{}, nil, err
	}
	if r.Format < 3 {
		head, rows = decodeOlderPage(r, first)
	} else {
		g := r.Tagged()
		head = Head{g.Int(tagSavedAt), g.Int(tagSweptAt), Counters{g.Int(tagHits), g.Int(tagMisses), g.Int(tagBytesFromCache), g.Int(tagBytesFromNetwork)}}
		for row := range g.Groups(tagRow) {
			rows = append(rows, decodeRow(row))
		}
	}
	for _, row := range rows {
		r.Require(row.Valid())
	}
	if err := r.Err(); err != nil {
		return Head{}, nil, err
	}
	return head, rows, nil
}

func decodeRow(g *record.Group) stored.Resource {
	row := stored.Resource{RequestURL: g.Text(tagRequestURL), State: stored.State{
		Key: g.Text(tagKey), Folder: g.Text(tagFolder), Scope: g.Text(tagScope), PatternPinned: g.Bool(tagPatternPinned),
		Accessed: time.UnixMilli(g.Int(tagAccessed)), Checked: time.UnixMilli(g.Int(tagChecked)), Written: writtenAt(g.Bool(tagWritten)),
		Stopped: g.Bool(tagStopped), Played: g.Bool(tagPlayed),
	}}
	for v := range g.Groups(tagVersion) {
		row.Versions = append(row.Versions, decodeVersion(v))
	}
	return row
}

// writtenAt takes a write to have just been made, since its time is not saved.
func writtenAt(written bool) time.Time {
	if written {
		return time.Now()
	}
	return time.Time{}
}

func decodeVersion(g *record.Group) stored.Version {
	v := stored.Version{ID: g.Int(tagID)}
	v.Size, v.Type, v.ETag, v.LastModified = g.Int(tagSize), g.Text(tagType), g.Text(tagETag), g.Text(tagLastModified)
	v.Details = httprange.Details{
		Headers: g.Text(tagHeaders), Source: httprange.Source(g.Int(tagSource)), Reuse: httprange.Reuse(g.Int(tagReuse)),
		Manifest: g.Bool(tagManifest), FinalURL: g.Text(tagFinalURL),
	}
	for f := range g.Groups(tagFile) {
		v.Files = append(v.Files, stored.File{
			Span: stored.Span{
				VersionID: v.ID, Extents: f.Ranges(tagExtents), Format: f.Int(tagFormat), FooterLen: f.Int(tagFooterLen),
				Pack: f.Bool(tagPack), Bundle: f.Int(tagBundle), At: f.Int(tagAt), FooterAt: f.Int(tagFooterAt),
			},
			Stamp: f.Int(tagStamp), LeasedUntil: f.Int(tagLeasedUntil), Read: f.Bool(tagRead), Essential: f.Bool(tagEssential),
		})
	}
	return v
}
