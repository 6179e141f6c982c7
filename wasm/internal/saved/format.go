package saved

import (
	"maps"
	"slices"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/internal/order"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/record"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// The fields of the head. docs/format.md describes these and the rest.
const (
	tagPages record.Tag = iota + 1
	tagFirstExpiry
	tagWiFiOnly
	tagMaxBytes
)

// A page is a list of these.
const tagItem record.Tag = 1

// The fields of an item.
const (
	tagID record.Tag = iota + 1
	tagData
	tagSavedAt
	tagExpiresAt
	tagPriority
	tagMaxAttempts
	tagUnplayable
	tagByUser
	tagGroup
	tagStage
	tagRepairing
	tagFile
	tagVersion
	tagFormer
	tagPins
	tagPartial
)

// The fields of a membership.
const (
	tagName record.Tag = iota + 1
	tagPlace
	tagLeaving
)

// The fields of a file. A resource that is needed in part has only its key as tagURL, and tagRanges.
const (
	tagURL record.Tag = iota + 1
	tagOptions
	tagOptional
	tagTitle
	tagWritten
	tagBytes
	tagErrorCode
	tagErrorMessage
	tagRanges
)

func (h head) encode(w *record.Writer) {
	w.PutInt(tagPages, int64(h.pages))
	w.PutInt(tagFirstExpiry, h.firstExpiry)
	w.PutBool(tagWiFiOnly, h.WiFiOnly)
	w.PutInt(tagMaxBytes, h.MaxBytes)
}

func decodeHead(g *record.Group) head {
	g.Require(0 <= g.Int(tagPages) && g.Int(tagPages) <= MaxItems)
	return head{Settings{g.Bool(tagWiFiOnly), g.Int(tagMaxBytes)}, int(g.Int(tagPages)), g.Int(tagFirstExpiry)}
}

func (it *item) encode(w *record.Writer) {
	w.PutText(tagID, it.id)
	w.PutText(tagData, it.data)
	w.PutInt(tagSavedAt, it.savedAt)
	w.PutInt(tagExpiresAt, it.expiresAt)
	w.PutInt(tagPriority, int64(it.priority))
	w.PutInt(tagMaxAttempts, int64(it.maxAttempts))
	w.PutTexts(tagUnplayable, it.unplayable)
	w.PutBool(tagByUser, it.byUser)
	for _, m := range it.groups {
		w.PutGroup(tagGroup, func() {
			w.PutText(tagName, m.group)
			w.PutInt(tagPlace, int64(m.place))
			w.PutBool(tagLeaving, m.leaving)
		})
	}
	w.PutInt(tagStage, int64(it.stage))
	w.PutBool(tagRepairing, it.repairing)
	encodeFiles(w, tagFile, it.files)
	w.PutInt(tagVersion, it.version)
	encodeFiles(w, tagFormer, it.former)
	w.PutInt(tagPins, int64(it.pins))
	for _, key := range order.By(slices.Collect(maps.Keys(it.partial)), strings.Compare) {
		w.PutGroup(tagPartial, func() {
			w.PutText(tagURL, key)
			w.PutRanges(tagRanges, it.partial[key])
		})
	}
}

// fields is the item as it is stored.
func (it *item) fields() string {
	var w record.Writer
	it.encode(&w)
	return w.Fields()
}

func encodeFiles(w *record.Writer, tag record.Tag, files []file) {
	for _, f := range files {
		w.PutGroup(tag, func() {
			w.PutText(tagURL, f.url)
			w.PutText(tagOptions, f.options)
			w.PutBool(tagOptional, f.optional)
			w.PutBool(tagTitle, f.title)
			w.PutBool(tagWritten, f.written)
			w.PutInt(tagBytes, f.bytes)
			if f.err != nil {
				w.PutText(tagErrorCode, string(f.err.Code))
				w.PutText(tagErrorMessage, f.err.Message)
			}
		})
	}
}

func decodeItem(g *record.Group, key func(url string) string) *item {
	it := &item{
		id: g.Text(tagID), data: g.Text(tagData), savedAt: g.Int(tagSavedAt), expiresAt: g.Int(tagExpiresAt),
		priority: int(g.Int(tagPriority)), maxAttempts: int(g.Int(tagMaxAttempts)), unplayable: g.Texts(tagUnplayable),
		byUser: g.Bool(tagByUser), stage: stage(g.Int(tagStage)), repairing: g.Bool(tagRepairing),
		files: decodeFiles(g, tagFile, key), version: g.Int(tagVersion), former: decodeFiles(g, tagFormer, key), pins: int(g.Int(tagPins)),
	}
	it.memory = &memory{}
	g.Require(pending <= it.stage && it.stage <= removing)
	for m := range g.Groups(tagGroup) {
		it.groups = append(it.groups, membership{m.Text(tagName), int(m.Int(tagPlace)), m.Bool(tagLeaving)})
	}
	for part := range g.Groups(tagPartial) {
		if it.partial == nil {
			it.partial = map[string]span.Set{}
		}
		it.partial[part.Text(tagURL)] = part.Ranges(tagRanges)
	}
	return it
}

func decodeFiles(item *record.Group, tag record.Tag, key func(url string) string) (files []file) {
	for g := range item.Groups(tag) {
		f := file{
			url: g.Text(tagURL), options: g.Text(tagOptions), optional: g.Bool(tagOptional), title: g.Bool(tagTitle),
			written: g.Bool(tagWritten), bytes: g.Int(tagBytes),
		}
		if f.url != "" {
			f.key = key(f.url)
		}
		if g.Has(tagErrorCode) {
			f.err = &fault.Error{Code: fault.Code(g.Text(tagErrorCode)), Message: g.Text(tagErrorMessage)}
		}
		files = append(files, f)
	}
	return files
}
