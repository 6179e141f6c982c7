package clock

import (
	"testing"
	"time"
)

func TestLater(t *testing.T) {
	var never time.Time
	if now := time.Unix(1e9, 0); !Later(never, now).Equal(now) || !Later(now, never).Equal(now) {
		t.Error("the earlier time was chosen")
	}
}
