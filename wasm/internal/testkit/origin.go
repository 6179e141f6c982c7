package testkit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/blob"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/origin"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

// File is a resource, and how the origin behaves for it.
type File struct {
	Data                     []byte
	Type, ETag, LastModified string

	// Status, if set, is sent in place of the file.
	Status     int
	RetryAfter string
	// Down fails before the head, and Hang never sends one.
	Down, Hang bool
	// Delay is added to the latency.
	Delay      time.Duration
	RedirectTo string
	// Headers alternates the names and values of any others.
	Headers []string

	IgnoreRange, NoLength, Encoded, HideHeaders bool
	// Most limits a 206, and Shift moves its start.
	Most, Shift int64
	// Understate is taken off the Content-Length of a 200.
	Understate int64
	// At CutAt the body is reset, and at StallAt it stops. 0 is never.
	CutAt, StallAt int64

	// Script may change a copy of the File for the nth request.
	Script func(nth int, req origin.Request, f *File)
}

// Logged is one request.
type Logged struct {
	origin.Request
	At   time.Time
	Sent int64
	Open bool
}

// Origin is an origin.Origin. Each body arrives at Rate bytes a second.
type Origin struct {
	Rate    int64
	Latency time.Duration

	mu    sync.Mutex
	files map[string]*File
	log   []*Logged
}

// NewOrigin has no files, and a fast link.
func NewOrigin() *Origin {
	return &Origin{Rate: 8 << 20, Latency: 20 * time.Millisecond, files: map[string]*File{}}
}

// Put adds or replaces a file with good validators, and returns its content.
func (o *Origin) Put(url string, seed, size int) []byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.files[url] = &File{
		Data: Content(seed, size), Type: "video/mp4", ETag: fmt.Sprintf(`"%d"`, seed),
		LastModified: time.Unix(1e9+int64(seed), 0).UTC().Format("Mon, 02 Jan 2006 15:04:05 GMT"),
	}
	return o.files[url].Data
}

// Change alters a file for the requests to come.
func (o *Origin) Change(url string, change func(*File)) {
	o.mu.Lock()
	defer o.mu.Unlock()
	change(o.files[url])
}

// Requests returns those whose URL starts with prefix.
func (o *Origin) Requests(prefix string) (requests []Logged) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, each := range o.log {
		if strings.HasPrefix(each.URL, prefix) {
			requests = append(requests, *each)
		}
	}
	return requests
}

// Traffic sums up Requests.
func (o *Origin) Traffic(prefix string) (sent int64, open int) {
	for _, each := range o.Requests(prefix) {
		if sent += each.Sent; each.Open {
			open++
		}
	}
	return sent, open
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

const forever = 1000 * time.Hour

// Fetch implements origin.Origin. A page's own Range header is its Handle.
func (o *Origin) Fetch(ctx context.Context, req origin.Request) (origin.Response, error) {
	if req.Mode == origin.Untouched || req.Mode == origin.Readable {
		req.Range, _ = req.Handle.(string)
	}
	req.URL = cmp.Or(req.FinalURL, req.URL)
	url, _, _ := strings.Cut(req.URL, "?")
	nth := len(o.Requests(url))
	r := &response{origin: o, file: File{Status: 404}, logged: &Logged{Request: req, At: time.Now(), Open: true}}
	o.mu.Lock()
	if o.files[url] != nil {
		r.file = *o.files[url]
	}
	o.log = append(o.log, r.logged)
	o.mu.Unlock()
	if r.file.Script != nil {
		r.file.Script(nth, req, &r.file)
	}
	if r.file.RedirectTo != "" {
		r.Close()
		req.FinalURL = r.file.RedirectTo
		return o.Fetch(ctx, req)
	}
	wait := o.Latency + r.file.Delay
	if r.file.Hang {
		wait = forever
	}
	if err := sleep(ctx, wait); err != nil || r.file.Down {
		r.Close()
		return nil, cmp.Or(err, errors.New("connection refused"))
	}
	r.answer(req)
	return r, nil
}

type response struct {
	origin *Origin
	file   File
	logged *Logged
	head   origin.Head
	rest   span.Range
	peeked []byte
}

func (r *response) answer(req origin.Request) {
	f, size := r.file, int64(len(r.file.Data))
	r.head = origin.Head{Status: cmp.Or(f.Status, 200), RetryAfter: f.RetryAfter, CrossOrigin: f.HideHeaders, FinalURL: req.FinalURL, Others: f.Headers}
	if f.Status != 0 {
		return
	}
	r.rest, r.head.ContentType, r.head.ETag, r.head.LastModified = span.Range{End: size}, f.Type, f.ETag, f.LastModified
	if specs, _ := httprange.Parse(req.Range); len(specs) == 1 && !f.IgnoreRange && size > 0 {
		if r.rest = specs[0].Resolve(size); r.rest.Empty() {
			r.head = origin.Head{Status: 416, ContentRange: fmt.Sprint("bytes */", size)}
			return
		}
		r.rest.Start = min(max(r.rest.Start+f.Shift, 0), r.rest.End-1)
		r.rest = r.rest.First(cmp.Or(f.Most, size))
		r.head.Status, r.head.ContentRange, f.Understate = 206, httprange.ContentRange(r.rest, size), 0
	}
	if !f.NoLength {
		r.head.ContentLength = fmt.Sprint(r.rest.Len() - f.Understate)
	}
	if f.Encoded {
		r.head.ContentEncoding, r.head.ContentLength = "gzip", fmt.Sprint(r.rest.Len()/2)
	}
	if f.HideHeaders {
		r.head.ContentRange, r.head.ETag, r.head.ContentEncoding = "", "", ""
	}
	if req.Head {
		r.rest = span.Range{}
	}
}

func (r *response) Head() origin.Head { return r.head }

func (r *response) Peek(ctx context.Context, atLeast, atMost int) ([]byte, error) {
	for len(r.peeked) < atLeast {
		chunk, err := r.receive(ctx)
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		r.peeked = append(r.peeked, chunk...)
	}
	return r.peeked[:min(len(r.peeked), atMost)], nil
}

func (r *response) Read(ctx context.Context) (blob.Blob, error) {
	if peeked := r.peeked; len(peeked) > 0 {
		r.peeked = nil
		return blob.Bytes(peeked), nil
	}
	chunk, err := r.receive(ctx)
	if err != nil {
		return nil, err
	}
	return chunk, nil
}

func (r *response) receive(ctx context.Context) (blob.Bytes, error) {
	chunk := r.rest.First(32 << 10)
	switch f := r.file; {
	case chunk.Empty():
		return nil, io.EOF
	case f.CutAt > 0 && chunk.Start >= f.CutAt:
		return nil, errors.New("connection reset")
	case f.StallAt > 0 && chunk.Start >= f.StallAt:
		return nil, sleep(ctx, forever)
	}
	if err := sleep(ctx, time.Duration(chunk.Len()*int64(time.Second)/r.origin.Rate)); err != nil {
		return nil, err
	}
	r.origin.mu.Lock()
	defer r.origin.mu.Unlock()
	r.logged.Sent, r.rest.Start = r.logged.Sent+chunk.Len(), chunk.End
	return blob.Bytes(r.file.Data[chunk.Start:chunk.End]), nil
}

func (r *response) Close() {
	r.origin.mu.Lock()
	defer r.origin.mu.Unlock()
	r.logged.Open = false
}
