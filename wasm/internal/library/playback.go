package library

import (
	"math"
	"slices"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/title"
)

const (
	// A player that only fills its buffer asks for less than bufferSeconds, or does so within burst.
	bufferSeconds = 40
	burst         = 10 * time.Second
	// A player is done with its origin once it has asked nothing for doneAfter, or for two segments' time.
	doneAfter = 10 * time.Second
)

// playback is one opening of a title, and what has been played of it since.
type playback struct {
	key, url string
	title    *title.Title
	files    map[string]*title.File
	// used holds seconds, by rendition. first and last are the times of the requests that they count.
	used        map[string]float64
	first, last time.Time
	// at is the segment that the player last asked for, of its picture if it has one.
	at      *title.File
	askedAt time.Time
	// chosen holds the renditions that have been used most. unranked is set until the files are in order.
	chosen   []*title.Rendition
	unranked bool
	// completing holds the renditions whose completion has been asked for.
	completing []string
}

func newPlayback(key, url string) *playback {
	return &playback{key: key, url: url, used: map[string]float64{}, askedAt: time.Now()}
}

// asked notes a request, and returns its segment if it is one of this title's.
func (p *playback) asked(key string, at time.Time) *title.File {
	f := p.files[key]
	if f == nil || f.Opens {
		return nil
	}
	if p.askedAt = at; f.Rendition.Leads() || p.at == nil || !p.at.Rendition.Leads() && f.Seconds < p.title.Duration {
		p.at = f
	}
	return f
}

// played reports whether the title is really being watched, as opposed to a player filling its buffer. That takes
// enough seconds of it, requested over enough time, or else nearly all of it.
func (p *playback) played() bool {
	var pictures, most float64
	for _, r := range p.title.Renditions {
		if most = max(most, p.used[r.ID]); r.Leads() {
			pictures += p.used[r.ID]
		}
	}
	seconds, duration := max(pictures, most), p.title.Duration
	return seconds > 0 && (seconds >= duration*0.9 ||
		seconds >= min(bufferSeconds, duration/2) && p.last.Sub(p.first).Seconds() >= min(burst.Seconds(), duration/20))
}

// untilDone is how long the player has yet to stay quiet to be done with the origin.
func (p *playback) untilDone() time.Duration {
	wait := doneAfter
	if p.at != nil && p.at.Start+p.at.Seconds >= p.title.Duration-0.5 {
		wait = quietFor
	} else if p.at != nil {
		wait = max(wait, time.Duration(2*min(p.at.Seconds, 30))*time.Second)
	}
	return wait - time.Since(p.askedAt)
}

// window is the time that a completion may fetch. A transcoder restarts when it is asked for another
// rendition or an earlier segment, so until the player is done that is only what lies ahead of it.
func (p *playback) window(done bool) (window title.Stretch) {
	if p.at != nil {
		window.Start = p.at.Start
	}
	switch {
	case done:
		window.End = title.Always.End
	case p.at != nil && slices.Contains(p.chosen, p.at.Rendition):
		window.End = math.MaxFloat64
	default:
		window.End = window.Start
	}
	return window
}
