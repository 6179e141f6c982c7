package pace

import (
	"testing"
	"time"
)

var epoch = time.Unix(1e9, 0)

func TestRetryAfterOutlastsProgress(t *testing.T) {
	var p Pace
	p.Overloaded(epoch, 20*time.Second, 0)
	p.Overloaded(epoch, time.Second, 0)
	p.Recovered()
	if got := p.NotBefore().Sub(epoch); got != 20*time.Second || p.Connections(epoch) != 0 {
		t.Errorf("the wait is %v, and the limit %d", got, p.Connections(epoch))
	}
	if p.Overloaded(epoch, time.Hour, 0); p.HeldUntil().Sub(epoch) != holdAtMost {
		t.Errorf("one resource holds the origin until %v", p.HeldUntil())
	}
}

func TestALimitOnConnectionsOnlyFallsUntilItIsForgotten(t *testing.T) {
	var p Pace
	for _, row := range [][2]int{{3, 3}, {1, 1}, {2, 1}, {0, 1}} {
		if p.Overloaded(epoch, 0, row[0]); p.Connections(epoch) != row[1] {
			t.Errorf("refused beside %d: the limit is %d, want %d", row[0], p.Connections(epoch), row[1])
		}
	}
	if got := p.Connections(epoch.Add(limitLasts)); got != 0 {
		t.Errorf("the limit is still %d", got)
	}
}

func TestTheBreakerLetsOneProbeThrough(t *testing.T) {
	var p Pace
	for range breakAfter - 1 {
		p.Failed(epoch)
	}
	if p.BreakerOpen() || !p.NotBefore().IsZero() {
		t.Fatal("it opened early")
	}
	p.Failed(epoch)
	p.Started(epoch.Add(probeEvery))
	if !p.BreakerOpen() || !p.NotBefore().Equal(epoch.Add(2*probeEvery)) {
		t.Fatalf("the next probe is at %v", p.NotBefore())
	}
	if p.Recovered(); p.BreakerOpen() || !p.NotBefore().IsZero() {
		t.Fatal("progress did not close it")
	}
}

func TestOnlyALongEnoughBodyGivesARate(t *testing.T) {
	for _, row := range []struct {
		bytes   int64
		elapsed time.Duration
		ended   bool
		want    float64
	}{
		{1000, time.Millisecond, true, 0},
		{1 << 20, 10 * time.Millisecond, false, 0},
		{1 << 20, 10 * time.Millisecond, true, 100 << 20},
		{1000, time.Second, false, 1000},
	} {
		var p Pace
		if p.Measure(row.bytes, row.elapsed, row.ended); p.Rate != row.want {
			t.Errorf("%+v: got %v", row, p.Rate)
		}
	}
}

func TestBackoffDoublesAndAHaltOutlastsItsWait(t *testing.T) {
	var b Backoff
	now := epoch
	for i := range 10 {
		b.Failed(now, false, 0)
		wait, full := b.NotBefore().Sub(now), min(FirstDelay<<i, 30*time.Second)
		if now = b.NotBefore(); wait < full/2 || wait > full {
			t.Errorf("wait %d is %v", i, wait)
		}
	}
	b.Failed(now, true, time.Hour)
	b.Halt()
	if b.Renew(now.Add(time.Minute)); !b.Halted() || b.Failures != 10 {
		t.Errorf("%+v", b)
	}
	if b.Renew(now.Add(time.Hour)); b.Halted() {
		t.Error("it stays halted")
	}
}

func TestBodiesComeAtOnceOnlyAfterARunOfQuickFiles(t *testing.T) {
	var p Pace
	want := func(bytes int64, when string) {
		t.Helper()
		if got := p.AtOnceBytes(); got != bytes {
			t.Errorf("%s: %d, want %d", when, got, bytes)
		}
	}
	run := func() {
		for range 4 {
			want(0, "before the fourth")
			p.Fetched(100_000, 500*time.Millisecond)
		}
		want(200_000, "after it")
	}
	run()
	p.Fetched(100_000, time.Millisecond)
	want(1<<20, "on a fast link")
	p.Fetched(100_000, time.Second)
	run()
	p.Broke()
	want(0, "after a failure")
}
