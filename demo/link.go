package main

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"time"
)

// On the slow link any file takes slowFile, so that a fill can be watched whatever its size.
const (
	slowFile    = 12 * time.Second
	slowLatency = 300 * time.Millisecond
)

// link is the pretended connection to the media. The page and its switches stay reachable.
type link struct{ chosen atomic.Value }

func (l *link) mode() string {
	mode, _ := l.chosen.Load().(string)
	return cmp.Or(mode, "slow")
}

func (l *link) get(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprint(w, l.mode()) }

func (l *link) set(w http.ResponseWriter, r *http.Request) {
	if mode := r.PathValue("mode"); slices.Contains([]string{"fast", "slow", "cut"}, mode) {
		l.chosen.Store(mode)
	} else {
		http.Error(w, "The link is fast, slow or cut.", http.StatusBadRequest)
	}
}

// delay waits on the slow link, and drops the connection on the cut one.
func (l *link) delay(d time.Duration) {
	switch l.mode() {
	case "slow":
		time.Sleep(d)
	case "cut":
		panic(http.ErrAbortHandler)
	}
}

func (l *link) carry(w http.ResponseWriter, size int64) http.ResponseWriter {
	l.delay(slowLatency)
	return carried{w, l, size}
}

type carried struct {
	http.ResponseWriter
	link *link
	size int64
}

func (c carried) Write(p []byte) (int, error) {
	c.link.delay(time.Duration(float64(slowFile) * float64(len(p)) / float64(max(c.size, 1<<20))))
	n, err := c.ResponseWriter.Write(p)
	return n, cmp.Or(err, http.NewResponseController(c.ResponseWriter).Flush())
}
