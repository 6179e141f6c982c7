package matroska

import "github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/source"

// thinFrom is the number of cues from which those that are close to the one before are dropped. The
// gap grows with their number, so that a cue for every frame of a film costs little memory.
const thinFrom = 4096

// cue is the place of a keyframe.
type cue struct {
	seconds float64
	cluster int64
	offset  int64 // of its block in the cluster's body, or -1
	block   int64 // its number in the cluster, or 0
}

// readCues returns a track's cues, in order. Their positions count from base.
func readCues(f *source.File, list element, track, base int64, tick float64) []cue {
	var cues []cue
	for point := range list.children(f) {
		if point.id != idCuePoint {
			continue
		}
		c, found := readCue(f, point, track)
		if !found {
			continue
		}
		c.seconds, c.cluster = c.seconds*tick, c.cluster+base
		if n := len(cues); n > 0 {
			last := cues[n-1]
			if c.seconds < last.seconds || c.cluster < last.cluster {
				f.Damaged("its Cues are out of order")
			}
			if c.seconds-last.seconds <= float64(n/thinFrom)/2 {
				continue
			}
		}
		cues = append(cues, c)
	}
	return cues
}

// readCue reads a CuePoint in the file's own units, and reports whether it is for the track.
func readCue(f *source.File, point element, track int64) (cue, bool) {
	for place := range point.children(f) {
		if place.id != idCueTrackPositions || place.child(f, idCueTrack).number(f) != track {
			continue
		}
		c := cue{seconds: float64(point.child(f, idCueTime).number(f)), offset: -1}
		for field := range place.children(f) {
			switch field.id {
			case idCueClusterPosition:
				c.cluster = field.number(f)
			case idCueRelativePosition:
				c.offset = field.number(f)
			case idCueBlockNumber:
				c.block = field.number(f)
			}
		}
		return c, true
	}
	return cue{}, false
}
