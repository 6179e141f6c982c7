package skip

import (
	"fmt"
	"testing"
	"time"
)

func TestWhichRequestsAnEntryTakes(t *testing.T) {
	for _, row := range []struct {
		entry         Entry
		url           string
		starts, taken bool
	}{
		{Entry{}, "a?1", true, true},
		{Entry{OneReading: true}, "a?1", true, false},
		{Entry{OneReading: true}, "a?1", false, true},
		{Entry{URL: "a?1"}, "a?1", true, true},
		{Entry{URL: "a?1"}, "a?2", false, false},
	} {
		if row.entry.Takes(row.url, row.starts) != row.taken {
			t.Errorf("%+v", row)
		}
	}
}

func TestEntriesExpireAndTheOldestGivesWay(t *testing.T) {
	list, now := List{}, time.Unix(1e9, 0)
	for i := range maxEntries + 1 {
		list.Add(fmt.Sprint(i), Entry{}, now.Add(time.Duration(i)))
	}
	_, first := list.Get("0", now)
	_, second := list.Get("1", now)
	_, late := list.Get("1", now.Add(lasts+1))
	if first || !second || late {
		t.Errorf("first %v, second %v, late %v", first, second, late)
	}
}
