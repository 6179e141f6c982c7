package pace

import (
	"testing"
	"time"
)

func TestWhenAFillTriesAgain(t *testing.T) {
	reached, ordered := Fill{Reached: true}, Fill{Ordered: true}
	listed := Fill{Ordered: true, Listed: true}
	for name, row := range map[string]struct {
		before        int
		failure       Failure
		fill          Fill
		wait          time.Duration // at most, and more than half of it
		halted, final bool
	}{
		"a first reset":                 {0, Failure{}, reached, FirstDelay, false, false},
		"a third reset":                 {2, Failure{}, reached, 4 * FirstDelay, false, false},
		"a reset after some bytes":      {0, Failure{Progressed: true}, reached, FirstDelay, false, false},
		"the last try":                  {FillTries - 1, Failure{}, reached, 30 * time.Second, true, false},
		"a download counts for itself":  {FillTries, Failure{}, ordered, 30 * time.Second, false, false},
		"never reached":                 {0, Failure{}, Fill{}, FirstDelay, true, false},
		"Retry-After":                   {0, Failure{Cause: Overloaded, RetryAfter: time.Minute}, reached, time.Minute, false, false},
		"403":                           {0, Failure{Cause: Denied}, ordered, FirstDelay, true, true},
		"403 for an older signature":    {0, Failure{Cause: Denied}, Fill{Ordered: true, NewerURL: true}, FirstDelay, false, false},
		"404":                           {0, Failure{Cause: NotFound}, ordered, notFoundLasts, true, true},
		"404 for a listed segment":      {0, Failure{Cause: NotFound}, listed, FirstDelay, false, false},
		"410 for a listed segment":      {0, Failure{Cause: Gone}, listed, notFoundLasts, true, true},
		"a status that we cannot see":   {0, Failure{Cause: Unusable}, ordered, FirstDelay, false, false},
		"a gateway's error in download": {0, Failure{Cause: Unavailable}, ordered, FirstDelay, false, false},
	} {
		b := Backoff{Failures: row.before}
		final := b.Retry(epoch, row.failure, row.fill)
		if wait := b.NotBefore().Sub(epoch); final != row.final || b.Halted() != row.halted || wait > row.wait || wait <= row.wait/2 {
			t.Errorf("%s: final %v, halted %v, after %v", name, final, b.Halted(), wait)
		}
	}
}

func TestWhenAReaderTriesAgain(t *testing.T) {
	first, element := Reader{Failures: 1, Reached: true}, Reader{Failures: 9, Reached: true, WaitsAtGaps: true}
	for name, row := range map[string]struct {
		reader  Reader
		failure Failure
		wait    time.Duration // at most, and more than half of it
		giveUp  bool
	}{
		"a first reset":              {first, Failure{}, ReaderDelay, false},
		"a third reset":              {Reader{Failures: 3, Reached: true}, Failure{}, 4 * ReaderDelay, true},
		"offline":                    {Reader{Failures: 1, Reached: true, Offline: true}, Failure{}, ReaderDelay, true},
		"never reached":              {Reader{Failures: 1}, Failure{}, ReaderDelay, true},
		"a short Retry-After":        {first, Failure{Cause: Overloaded, RetryAfter: time.Second}, time.Second, false},
		"a long Retry-After":         {first, Failure{Cause: Overloaded, RetryAfter: time.Minute}, time.Minute, true},
		"403":                        {first, Failure{Cause: Denied}, ReaderDelay, true},
		"403 for an older signature": {Reader{Failures: 1, Reached: true, NewerURL: true}, Failure{Cause: Denied}, ReaderDelay, false},
		"an element at a gap":        {element, Failure{}, gapDelay, false},
		"an element told to wait":    {element, Failure{Cause: Overloaded, RetryAfter: time.Minute}, time.Minute, false},
		"an element and a 404":       {element, Failure{Cause: NotFound}, gapDelay, true},
	} {
		if wait, giveUp := row.reader.Retry(row.failure); giveUp != row.giveUp || wait > row.wait || wait <= row.wait/2 {
			t.Errorf("%s: gives up: %v, after %v", name, giveUp, wait)
		}
	}
}

func TestWhichRefusalsAPageIsSpared(t *testing.T) {
	crowded := Failure{Cause: Overloaded, Beside: 2}
	for name, row := range map[string]struct {
		reader  Reader
		failure Failure
		want    bool
	}{
		"no answer is no refusal":       {Reader{HasBytes: true}, Failure{}, false},
		"stored bytes come first":       {Reader{HasBytes: true}, Failure{Cause: Denied}, true},
		"our own requests crowd it out": {Reader{}, crowded, true},
		"but not for ever":              {Reader{Failures: 2}, crowded, false},
		"nor for long":                  {Reader{}, Failure{Cause: Overloaded, Beside: 2, RetryAfter: time.Minute}, false},
		"a 503 of its own":              {Reader{}, Failure{Cause: Overloaded}, false},
		"an element and a 502":          {Reader{WaitsAtGaps: true}, Failure{Cause: Unavailable}, true},
		"an element and a 403":          {Reader{WaitsAtGaps: true}, Failure{Cause: Denied}, false},
	} {
		if got := row.reader.Ignores(row.failure); got != row.want {
			t.Errorf("%s: %v", name, got)
		}
	}
}
