// Package mediatest makes media files for tests, and judges their timelines by FFmpeg.
package mediatest

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline"
)

// Inputs for Make that swing between nearly nothing and noise, so that bitrates are very uneven.
const (
	UnevenVideo = "-f lavfi -i color=gray:s=96x64:r=10,noise=alls=90:allf=t:enable='lt(mod(t,23),9)'"
	UnevenAudio = "-f lavfi -i anoisesrc=r=16000:seed=1:n=4096,volume=0:enable='gt(mod(t,23),14)'"
)

// Make runs ffmpeg in dir, with arguments that hold no spaces.
func Make(t testing.TB, dir string, args ...string) {
	t.Helper()
	run(t, dir, "ffmpeg", strings.Fields(strings.Join(args, " "))...)
}

func run(t testing.TB, dir, tool string, args ...string) string {
	t.Helper()
	if _, err := exec.LookPath(tool); err != nil {
		t.Skip(err)
	}
	var complaints bytes.Buffer
	command := exec.Command(tool, append([]string{"-v", "error"}, args...)...)
	command.Dir, command.Stderr = dir, &complaints
	out, err := command.Output()
	if err != nil {
		t.Fatalf("%s %v: %v\n%s", tool, args, err, &complaints)
	}
	return string(out)
}

// Load returns the bytes of a file.
func Load(t testing.TB, path ...string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// All returns the set that holds all of data.
func All(data []byte) span.Set { return span.Set{{End: int64(len(data))}} }

// Read reads a file that is wholly stored.
func Read(data []byte) (*timeline.Index, error) {
	return timeline.Read(bytes.NewReader(data), int64(len(data)), All(data))
}

// MustRead is Read for a sound file.
func MustRead(t testing.TB, data []byte) *timeline.Index {
	t.Helper()
	index, err := Read(data)
	if err != nil {
		t.Fatal(err)
	}
	return index
}

// Refused checks that Read fails with the given kind of error, for a reason that holds why.
func Refused(t testing.TB, data []byte, kind error, why string) {
	t.Helper()
	if _, err := Read(data); !errors.Is(err, kind) || !strings.Contains(err.Error(), why) {
		t.Errorf("got %v, want %v: %s", err, kind, why)
	}
}

// Partial is a file that fails the test if it is read outside Stored.
type Partial struct {
	T      testing.TB
	Data   []byte
	Stored span.Set
}

// ReadAt implements io.ReaderAt.
func (p *Partial) ReadAt(into []byte, pos int64) (int, error) {
	if r := (span.Range{Start: pos, End: pos + int64(len(into))}); !p.Stored.Covers(r) {
		p.T.Fatalf("read %v with only %v stored", r, p.Stored)
	}
	return bytes.NewReader(p.Data).ReadAt(into, pos)
}

// Store adds to what is stored.
func (p *Partial) Store(set span.Set) {
	for _, r := range set {
		p.Stored.Add(r)
	}
}

// Essentials calls timeline.Essentials.
func (p *Partial) Essentials() span.Set { return timeline.Essentials(p, int64(len(p.Data)), p.Stored) }

// Fetch stores what Read asks for until it asks for no more, and counts the rounds.
func (p *Partial) Fetch() (index *timeline.Index, rounds int, err error) {
	for ; ; rounds++ {
		index, err = timeline.Read(p, int64(len(p.Data)), p.Stored)
		var missing *timeline.Missing
		if !errors.As(err, &missing) {
			return index, rounds, err
		}
		before := p.Stored.Len()
		p.Store(missing.Ranges)
		if added := p.Stored.Len() - before; added == 0 || added != missing.Ranges.Len() || !Holds(All(p.Data), p.Stored) {
			p.T.Fatalf("asked for %v, of which %d bytes were new", missing.Ranges, added)
		}
	}
}

// Holds reports whether all of inner is in outer.
func Holds(outer, inner span.Set) bool {
	for _, r := range inner {
		if !outer.Covers(r) {
			return false
		}
	}
	return true
}

// ReadPadded reads a wholly stored file that has zeros after head.
func ReadPadded(t testing.TB, head []byte, size int64) *timeline.Index {
	t.Helper()
	index, err := timeline.Read(Padded(head), size, span.Set{{End: size}})
	if err != nil {
		t.Fatal(err)
	}
	return index
}
