package download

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

// trigger is what moves a download to another stage.
type trigger int

const (
	survey trigger = iota
	admit
	replan
	delegate
	takeBack
	pause
	resume
	finish
	succeed
	fail
	// leaveToNextWorker follows a finish that found the store handed over.
	leaveToNextWorker
	cancel
	cleanedUp
)

var transitions = [...]struct{ from, to stage }{
	survey:            {planning | fetching, surveying},
	admit:             {planning | surveying, fetching},
	replan:            {surveying | fetching, planning},
	delegate:          {fetching, delegated},
	takeBack:          {delegated, planning},
	pause:             {active, paused},
	resume:            {paused, planning},
	finish:            {open, finishing},
	succeed:           {finishing, completed},
	fail:              {finishing, failed},
	leaveToNextWorker: {finishing, fetching},
	cancel:            {open, cancelling},
	cleanedUp:         {cancelling, cancelled},
}

func (d *download) is(stages stage) bool { return d.stage&stages != 0 }

// on makes the transition for t, and reports whether there is one from the download's stage.
func (d *download) on(t trigger) bool {
	if !d.is(transitions[t].from) {
		return false
	}
	if d.is(surveying) {
		d.space.endSurvey()
	}
	d.stage, d.background = transitions[t].to, backgroundFetch{}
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

// saved is the state that the next worker is to find.
func (s stage) saved() State {
	switch s {
	case paused:
		return Paused
	case completed:
		return Completed
	case failed:
		return Failed
	case cancelling, cancelled:
		return Cancelled
	default:
		return Queued
	}
}

// restore is the stage in which a worker takes up what was saved.
func restore(state State, admitted, inBackground bool) stage {
	for _, s := range [...]stage{paused, completed, failed, cancelled} {
		if s.saved() == state {
			return s
		}
	}
	switch {
	case inBackground:
		return delegated
	case admitted:
		return fetching
	default:
		return planning
	}
}
