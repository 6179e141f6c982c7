package download

import "cmp"

// stage is where a download is. Each is a bit, so that a set of stages is one value too.
type stage uint16

const (
	// planning reads the manifests of its titles. It has not been promised its space.
	planning stage = 1 << iota
	// surveying asks origins for the sizes of its files, and starts none meanwhile.
	surveying
	fetching
	// delegated leaves the transfers to the browser's Background Fetch.
	delegated
	paused
	// finishing saves its pins, and cancelling removes its bytes. Nothing interrupts either.
	finishing
	cancelling
	completed
	failed
	cancelled

	active  = planning | surveying | fetching | delegated
	open    = active | paused
	closing = finishing | cancelling
	final   = completed | failed | cancelled
)

// transition leads from any of some stages to one.
type transition struct{ from, to stage }

var (
	survey    = transition{planning | fetching, surveying}
	admit     = transition{planning | surveying, fetching}
	replan    = transition{surveying | fetching, planning}
	delegate  = transition{fetching, delegated}
	takeBack  = transition{delegated, planning}
	pause     = transition{active, paused}
	resume    = transition{paused, planning}
	finish    = transition{open, finishing}
	succeed   = transition{finishing, completed}
	fail      = transition{finishing, failed}
	handOver  = transition{finishing, fetching} // another worker has taken the store, and will finish it
	cancel    = transition{open, cancelling}
	cleanedUp = transition{cancelling, cancelled}
)

func (d *download) is(stages stage) bool { return d.stage&stages != 0 }

// on makes the transition if it leads from the download's stage, and reports whether it does. It
// ends what the old stage was doing, and does not wait for that.
func (d *download) on(t transition) bool {
	switch {
	case !d.is(t.from):
		return false
	case d.is(surveying):
		d.space.endSurvey()
	case d.is(delegated) && t != takeBack:
		d.running++
		d.q.Turn.Go(func() {
			d.q.Owner.AbortBackground(d.id)
			d.running--
			d.changed()
		})
	}
	d.stage, d.background = t.to, backgroundFetch{}
	if d.is(paused | cancelling) {
		d.stop()
	}
	d.changed()
	return true
}

// State is a download's stage as pages see it.
type State string

// Completed, Failed and Cancelled are final. Running is reported, and never saved.
const (
	Queued    State = "queued"
	Running   State = "running"
	Paused    State = "paused"
	Completed State = "completed"
	Failed    State = "failed"
	Cancelled State = "cancelled"
)

var states = map[stage]State{paused: Paused, completed: Completed, failed: Failed, cancelling: Cancelled, cancelled: Cancelled}

// saved is the state that the next worker is to find.
func (s stage) saved() State { return cmp.Or(states[s], Queued) }

// restore is the stage in which a worker takes up what was saved.
func restore(state State, admitted, inBackground bool) stage {
	for s, saved := range states {
		if saved == state && s != cancelling {
			return s
		}
	}
	switch {
	case inBackground:
		return delegated
	case admitted:
		return fetching
	}
	return planning
}
