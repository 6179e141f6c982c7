package plan

// Run is reading from front to back, over one request or several.
type Run struct {
	// Pos is where it has got to.
	Pos      int64
	bytes    int64
	requests int
}

// Begin notes a request, which continues the run if it starts near its end.
func (r *Run) Begin(start int64) {
	if max(start-r.Pos, r.Pos-start) > NearBytes {
		r.Break()
	}
	r.Pos = start
	r.requests++
}

// Advance notes bytes that the newest request has read.
func (r *Run) Advance(n int64) {
	r.Pos += n
	r.bytes += n
}

// Break notes a reader who left early, having sought or gone away.
func (r *Run) Break() { r.bytes, r.requests = 0, 0 }

// Sequential is false for scattered reads, such as of map tiles, which get no read-ahead.
func (r *Run) Sequential() bool { return r.requests >= 3 || r.requests == 2 && r.bytes >= farBytes }
