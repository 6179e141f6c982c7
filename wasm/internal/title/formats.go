package title

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/dash"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/hls"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

// HLS gives no bandwidth for a rendition, so these stand in for one.
const (
	audioBitsPerSecond = 128_000
	textBitsPerSecond  = 400
)

func (t *Title) openHLS(root Document) error {
	playlist, err := hls.Parse(root.Text, root.base(), nil)
	if err != nil {
		return err
	}
	p := &period{}
	t.periods, t.Protection = []*period{p}, playlist.Protection
	if len(playlist.Variants) == 0 {
		r := &Rendition{ID: "media", kind: manifest.Video, leads: true, url: root.URL, loaded: true}
		t.add(p, r)
		t.take(r, playlist)
		return nil
	}
	t.master = playlist

	// A variant's bandwidth includes its sound, which is taken to be at most half of the leanest one's.
	soundBits, soundCodecs := map[string]int64{}, map[string]string{}
	for _, v := range playlist.Variants {
		group := v.Groups[hls.Audio]
		soundBits[group] = min(cmp.Or(soundBits[group], audioBitsPerSecond), cmp.Or(v.AverageBandwidth, v.Bandwidth)/2)
		for codec := range strings.SplitSeq(v.Codecs[:min(len(v.Codecs), manifest.MaxCodecsBytes)], ",") {
			if manifest.KindOf(codec) == manifest.Audio {
				soundCodecs[group] = strings.TrimSpace(codec)
			}
		}
	}
	soundIsApart := map[string]bool{}
	for _, m := range playlist.Media {
		soundIsApart[m.Group] = soundIsApart[m.Group] || m.Type == hls.Audio && m.URL != ""
	}
	onlySound := func(v *hls.Variant) bool { return v.Height == 0 && manifest.KindOf(v.Codecs) == manifest.Audio }
	hasPicture := slices.ContainsFunc(playlist.Variants, func(v *hls.Variant) bool { return !onlySound(v) })
	for _, v := range playlist.Variants {
		group := v.Groups[hls.Audio]
		r := &Rendition{
			ID:          v.ID,
			Description: Description{Width: v.Width, Height: v.Height, Bandwidth: v.Bandwidth, Codecs: v.Codecs},
			kind:        manifest.Video, leads: true, bitsPerSecond: cmp.Or(v.AverageBandwidth, v.Bandwidth), url: v.URL, variant: v,
		}
		if onlySound(v) {
			r.kind = manifest.Audio
		} else if soundIsApart[group] {
			r.bitsPerSecond -= soundBits[group]
		}
		if !hasPicture || !onlySound(v) {
			t.add(p, r)
		}
	}
	for _, m := range playlist.Media {
		r := &Rendition{
			ID: m.ID, Description: Description{Language: m.Language, Label: m.Name, Default: m.Default},
			url: m.URL, media: m,
		}
		if m.Type == hls.Audio {
			if r.kind, r.Codecs = manifest.Audio, soundCodecs[m.Group]; m.URL != "" {
				r.bitsPerSecond = soundBits[m.Group]
			}
			t.add(p, r)
		} else if m.Type == hls.Subtitles && m.URL != "" {
			r.kind, r.bitsPerSecond = manifest.Text, textBitsPerSecond
			t.add(p, r)
		}
	}
	return nil
}

// parsedPlaylist is kept for the renditions that share a playlist.
type parsedPlaylist struct {
	*hls.Playlist
	err error
}

func (t *Title) loadHLS(r *Rendition, source Source) error {
	d, err := t.read(r.url, source)
	if err != nil {
		return err
	}
	parsed, known := t.playlists[r.url]
	if !known {
		parsed.Playlist, parsed.err = t.parseMediaPlaylist(d)
		t.playlists[r.url] = parsed
	}
	if parsed.err == nil {
		t.take(r, parsed.Playlist)
	}
	return parsed.err
}

func (t *Title) parseMediaPlaylist(d Document) (*hls.Playlist, error) {
	if strings.TrimSpace(d.Text) == "" {
		return nil, errEmpty
	}
	playlist, err := hls.Parse(d.Text, d.base(), t.master)
	if t.work += playlist.Work; err == nil && len(playlist.Variants) > 0 {
		err = manifest.Errorf(1, "it is a master playlist, where a media playlist was expected")
	}
	return playlist, err
}

func (t *Title) take(r *Rendition, playlist *hls.Playlist) {
	r.playlist, r.segments = playlist, playlist.Segments
	t.Live = t.Live || playlist.Live
	t.Merge(playlist.Protection)
	if r.leads && len(r.segments) > 0 {
		t.Duration = max(t.Duration, r.segments[len(r.segments)-1].End)
		r.period.End = t.Duration
	}
}

func (t *Title) openDASH(root Document, source Source) (err error) {
	t.mpd, err = dash.Parse(root.Text, root.base(), func(url string) (string, error) {
		d, err := t.read(url, source)
		return d.Text, err
	})
	if err != nil {
		return err
	}
	t.Live, t.Protection, t.Duration = t.mpd.Live, t.mpd.Protection, t.mpd.Duration
	for i, each := range t.mpd.Periods {
		p, named := &period{Stretch: each.Stretch, dash: each}, map[string]*Rendition{}
		for _, rep := range each.Representations {
			if rep.Kind == manifest.Other || p.Len() == 0 && !t.Live {
				continue
			}
			named[rep.ID] = &Rendition{
				ID: fmt.Sprintf("%d %d %s", i, rep.Set, rep.ID),
				Description: Description{
					Width: rep.Width, Height: rep.Height, Bandwidth: rep.Bandwidth, Codecs: rep.Codecs,
					Language: rep.Language, Label: rep.Label, Default: rep.Main,
				},
				kind: rep.Kind, leads: rep.Kind == manifest.Video, aside: !rep.Main && rep.Role != "" || len(rep.DependsOn) > 0,
				bitsPerSecond: rep.Bandwidth, representation: rep,
			}
			t.add(p, named[rep.ID])
		}
		for _, r := range p.renditions {
			for _, id := range r.representation.DependsOn {
				if base := named[id]; base != nil && base != r && !slices.Contains(r.dependsOn, base) {
					r.dependsOn = append(r.dependsOn, base)
				}
			}
		}
		if len(p.renditions) > 0 {
			t.periods = append(t.periods, p)
		}
	}
	if len(t.periods) == 0 {
		return manifest.Errorf(1, "the MPD has no video, audio or text")
	}
	return nil
}

func (t *Title) loadDASH(r *Rendition) error {
	if r.broken != nil {
		return r.broken
	}
	track, err := r.representation.Track()
	t.steps, t.work, r.broken = t.steps+track.Steps/2, t.work+track.Work, err
	if err == nil {
		r.track, r.segments = track, track.Segments
		r.dropAbsent()
	}
	return err
}

// EndEarly tells the title that the Optional last segments of the renditions with those IDs do not
// exist. It may be called before they are loaded, and more than once.
func (t *Title) EndEarly(ids []string) {
	found, _ := t.Find(ids)
	for _, r := range found {
		r.endsEarly = true
		r.dropAbsent()
	}
}

// EndedEarly returns what EndEarly has been told, to tell it again when the title is next opened.
func (t *Title) EndedEarly() []string {
	return IDs(where(t.Renditions, func(r *Rendition) bool { return r.endsEarly }))
}

func (r *Rendition) dropAbsent() {
	if r.endsEarly && r.track != nil {
		r.track.DropLast()
		r.segments = r.track.Segments
	}
}
