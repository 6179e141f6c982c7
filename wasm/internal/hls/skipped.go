package hls

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

// maxKeyFormats bounds the keys that are in force at once.
const maxKeyFormats = 16

// skipped is what the segments that are cut from the start of a playlist leave in force.
type skipped struct {
	sequence, discontinuities int64
	keys                      []key
	// init is the last EXT-X-MAP, and initKeys were in force at it.
	init     string
	initKeys []key
	// date is the last EXT-X-PROGRAM-DATE-TIME, which was sinceDate seconds ago.
	date      string
	sinceDate float64
	written   bool
}

type key struct{ format, tag string }

func (s *skipped) add(l line) {
	switch number, _ := manifest.Whole(l.value); l.name {
	case "":
		s.sequence++
	case mediaSequence:
		s.sequence += number
	case discontinuitySequence:
		s.discontinuities += number
	case "#EXT-X-DISCONTINUITY":
		s.discontinuities++
	case "#EXT-X-KEY":
		list, _ := parseAttributes(l.value)
		format, ends := strings.TrimPrefix(list.get("KEYFORMAT"), "identity"), list.get("METHOD") == "NONE"
		s.keys = slices.DeleteFunc(slices.Clone(s.keys), func(k key) bool { return ends || k.format == format })
		if !ends && len(s.keys) < maxKeyFormats {
			s.keys = append(s.keys, key{format, l.String()})
		}
	case "#EXT-X-MAP":
		s.init, s.initKeys = l.String(), s.keys
	case "#EXT-X-PROGRAM-DATE-TIME":
		s.date, s.sinceDate = l.value, 0
	case "#EXTINF":
		text, _, _ := strings.Cut(l.value, ",")
		seconds, _ := manifest.Decimal(text)
		s.sinceDate += seconds
	}
}

// write returns the tags that must stand before the first segment that is kept.
func (s *skipped) write() string {
	s.written = true
	text := mediaSequence + ":" + strconv.FormatInt(s.sequence, 10) + "\n"
	if s.discontinuities > 0 {
		text += discontinuitySequence + ":" + strconv.FormatInt(s.discontinuities, 10) + "\n"
	}
	if date, ok := later(s.date, s.sinceDate); ok {
		text += "#EXT-X-PROGRAM-DATE-TIME:" + date + "\n"
	}
	text += tags(s.initKeys) + s.init
	if !slices.Equal(s.keys, s.initKeys) {
		if len(s.initKeys) > 0 {
			text += "#EXT-X-KEY:METHOD=NONE\n"
		}
		text += tags(s.keys)
	}
	return text
}

func tags(keys []key) (text string) {
	for _, k := range keys {
		text += k.tag
	}
	return text
}

// later moves an ISO 8601 date on, in its own zone. time.Parse is left out of the WASM file for its size.
func later(date string, seconds float64) (string, bool) {
	const clockEnd = len("2006-01-02T15:04:")
	if len(date) < clockEnd {
		return "", false
	}
	field := func(from, to int) int {
		n, _ := manifest.Whole(date[from:to])
		return int(n)
	}
	zone := strings.TrimLeft(date[clockEnd:], "0123456789.")
	second, ok := manifest.Decimal(date[clockEnd : len(date)-len(zone)])
	t := time.Date(field(0, 4), time.Month(field(5, 7)), field(8, 10), field(11, 13), field(14, 16), 0, 0, time.UTC).
		Add(time.Duration((second+seconds)*1e3+0.5) * time.Millisecond)
	return fmt.Sprintf("%04d-%02d-%02dT%02d:%02d:%02d.%03d%s", t.Year(), int(t.Month()), t.Day(), t.Hour(), t.Minute(), t.Second(), t.Nanosecond()/1e6, zone), ok
}
