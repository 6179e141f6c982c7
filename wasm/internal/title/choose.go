package title

import (
	"cmp"
	"slices"
	"strings"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/fault"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/manifest"
)

// Choice is what is wanted of a title. A limit of 0 is none.
type Choice struct {
	MaxHeight    int
	MaxBandwidth int64
	// Audio and Text hold languages or labels. With no Audio that the title has, its default is taken.
	Audio, Text []string
	// AllText takes the place of Text.
	AllText bool
	// Unplayable holds the codec families that the browser lacks.
	Unplayable []string

	// used is the seconds that have been played of each rendition, and like the most played of all.
	used map[*Rendition]float64
	like *Rendition
	// languages counts how many of Audio each HLS group has.
	languages map[string]float64
}

// Choose returns the renditions for every Period: the picture, then the sound, then the text.
func (t *Title) Choose(c Choice) (chosen []*Rendition, err error) {
	for _, p := range t.periods {
		c.languages = c.countLanguages(p)
		leads := where(p.renditions, func(r *Rendition) bool { return r.leads })
		lead := best(where(leads, c.plays), c.rankLead)
		if lead != nil {
			chosen = append(append(chosen, lead), lead.dependsOn...)
		}
		others := where(p.renditions, func(r *Rendition) bool { return !r.leads && r.goesWith(lead) })
		sounds := where(others, func(r *Rendition) bool { return r.kind == manifest.Audio })
		audio := c.chooseAudio(where(sounds, c.plays), lead)
		if lead == nil && leads != nil {
			return nil, t.unplayable(leads[0])
		} else if audio == nil && sounds != nil {
			return nil, t.unplayable(sounds[0])
		}
		chosen = append(append(chosen, audio...), where(others, func(r *Rendition) bool {
			return r.kind == manifest.Text && (c.AllText || slices.ContainsFunc(c.Text, func(wanted string) bool { return r.matches(wanted) > 0 }))
		})...)
	}
	return chosen, nil
}

func (t *Title) unplayable(r *Rendition) error {
	return fault.New(fault.Unsupported, "%s has no %s that this browser can play. One of its renditions uses %q.", t.Documents[0].URL, r.kind, r.Codecs)
}

// best returns the first of those that rank highest, or nil. Earlier numbers outweigh later ones.
func best(rs []*Rendition, rank func(*Rendition) []float64) (found *Rendition) {
	var top []float64
	for _, r := range rs {
		if each := rank(r); found == nil || slices.Compare(each, top) > 0 {
			found, top = r, each
		}
	}
	return found
}

func count(yes bool) float64 {
	if yes {
		return 1
	}
	return 0
}

func (c Choice) plays(r *Rendition) bool {
	return !slices.ContainsFunc(manifest.Families(r.Codecs), func(family string) bool { return slices.Contains(c.Unplayable, family) })
}

func (c Choice) countLanguages(p *period) map[string]float64 {
	languages := map[string]float64{}
	for _, wanted := range c.Audio {
		counted := map[string]bool{}
		for _, r := range p.renditions {
			if r.media != nil && r.kind == manifest.Audio && !counted[r.media.Group] && r.matches(wanted) > 0 {
				counted[r.media.Group] = true
				languages[r.media.Group]++
			}
		}
	}
	return languages
}

// rankLead prefers the largest inside the limits, and the smallest outside them.
func (c Choice) rankLead(r *Rendition) []float64 {
	within := func(height int, bandwidth int64) float64 {
		return 2*count((height == 0 || r.Height <= height) && (bandwidth == 0 || r.Bandwidth <= bandwidth)) - 1
	}
	inside := within(c.MaxHeight, c.MaxBandwidth)
	sign, familiar := inside, false
	if c.like != nil {
		sign = min(inside, within(c.like.Height, c.like.Bandwidth))
		familiar = slices.Equal(manifest.Families(r.Codecs), manifest.Families(c.like.Codecs))
	}
	return []float64{
		inside, max(0, inside) * c.used[r], count(!r.aside), count(familiar), c.languages[r.soundGroup()],
		sign, sign * float64(r.Height), sign * float64(r.Bandwidth), count(r.Default),
	}
}

// chooseAudio takes one rendition for each language that is wanted and there, or else one in all.
func (c Choice) chooseAudio(sounds []*Rendition, lead *Rendition) (chosen []*Rendition) {
	spare := c.MaxBandwidth
	if lead != nil {
		spare -= lead.Bandwidth
	}
	rank := func(wanted string) func(*Rendition) []float64 {
		return func(r *Rendition) []float64 {
			sign := 2*count(c.MaxBandwidth == 0 || r.Bandwidth <= spare) - 1
			first := sounds[0].Language == r.Language
			return []float64{c.used[r], r.matches(wanted), count(r.Default), count(!r.aside), count(first), sign, sign * float64(r.Bandwidth)}
		}
	}
	for _, wanted := range c.Audio {
		r := best(where(sounds, func(r *Rendition) bool { return r.matches(wanted) > 0 }), rank(wanted))
		if r != nil && !slices.Contains(chosen, r) {
			chosen = append(chosen, r)
		}
	}
	if chosen == nil && sounds != nil {
		chosen = append(chosen, best(sounds, rank("")))
	}
	return chosen
}

// matches is 2 for the rendition's own label or language tag, 1 for its language in another
// region or spelling, and otherwise 0.
func (r *Rendition) matches(wanted string) float64 {
	switch {
	case wanted == "":
		return 0
	case wanted == r.Label || strings.EqualFold(wanted, r.Language):
		return 2
	}
	return count(language(wanted) == language(r.Language))
}

// longCodes gives the two-letter code after each three-letter one that manifests often have (ISO 639).
const longCodes = " ara:ar ben:bn bul:bg cat:ca ces:cs chi:zh cym:cy cze:cs dan:da deu:de dut:nl ell:el eng:en est:et fas:fa" +
	" fin:fi fra:fr fre:fr ger:de gre:el heb:he hin:hi hrv:hr hun:hu ice:is ind:id isl:is ita:it jpn:ja kor:ko lav:lv lit:lt" +
	" may:ms msa:ms nld:nl nob:nb nor:no per:fa pol:pl por:pt ron:ro rum:ro rus:ru slk:sk slo:sk slv:sl spa:es srp:sr swa:sw" +
	" swe:sv tam:ta tel:te tha:th tur:tr ukr:uk urd:ur vie:vi wel:cy zho:zh"

func language(tag string) string {
	code, _, _ := strings.Cut(strings.ReplaceAll(strings.ToLower(tag), "_", "-"), "-")
	if _, rest, found := strings.Cut(longCodes, " "+code+":"); found {
		return rest[:2]
	}
	return code
}

// MostUsed is Choose for a title that has been watched. used gives the seconds played of each
// rendition. A Period that was never reached gets what is most like them.
func (t *Title) MostUsed(c Choice, used map[*Rendition]float64) ([]*Rendition, error) {
	used = acrossPeriods(used, t.Renditions)
	most := func(test func(*Rendition) bool) *Rendition {
		return best(where(t.Renditions, func(r *Rendition) bool { return used[r] > 0 && test(r) }),
			func(r *Rendition) []float64 { return []float64{used[r], float64(r.Bandwidth)} })
	}
	c.used, c.like = used, most(func(r *Rendition) bool { return r.leads })
	if sound := most(func(r *Rendition) bool { return !r.leads && r.kind == manifest.Audio }); sound != nil {
		c.Audio = []string{cmp.Or(sound.Language, sound.Label)}
	}
	return t.Choose(c)
}

// acrossPeriods adds up the seconds of a Representation that several Periods have, so that all of them choose alike.
// video.js joins Periods by the Representation's id, and stalls where that changes.
func acrossPeriods(used map[*Rendition]float64, renditions []*Rendition) map[*Rendition]float64 {
	type identity struct {
		id, language string
		kind         manifest.Kind
		height       int
	}
	identityOf := func(r *Rendition) identity {
		if r.representation == nil {
			return identity{id: r.ID}
		}
		return identity{r.representation.ID, r.Language, r.kind, r.Height}
	}
	sums, total := map[identity]float64{}, map[*Rendition]float64{}
	for _, r := range renditions {
		sums[identityOf(r)] += used[r]
	}
	for _, r := range renditions {
		total[r] = sums[identityOf(r)]
	}
	return total
}
