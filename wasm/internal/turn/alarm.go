package turn

import "time"

// Alarm runs one function, with the turn, at the earliest of the times that it is set for.
type Alarm struct {
	turn  *Turn
	ring  func()
	timer *time.Timer
	due   time.Time
}

// NewAlarm returns an alarm that is not set.
func (t *Turn) NewAlarm(ring func()) *Alarm { return &Alarm{turn: t, ring: ring} }

// Within makes the alarm ring no later than d from now.
func (a *Alarm) Within(d time.Duration) {
	due := time.Now().Add(d)
	if a.timer != nil && !due.Before(a.due) {
		return
	}
	a.Stop()
	var timer *time.Timer
	timer = time.AfterFunc(d, func() {
		a.turn.Do(func() {
			if a.timer == timer {
				a.timer = nil
				a.ring()
			}
		})
	})
	a.timer, a.due = timer, due
}

// Stop unsets the alarm.
func (a *Alarm) Stop() {
	if a.timer != nil {
		a.timer.Stop()
		a.timer = nil
	}
}

// IsSet reports whether the alarm is yet to ring.
func (a *Alarm) IsSet() bool { return a.timer != nil }
