package httprange

import (
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	for header, want := range map[string]string{
		"bytes=0-0":                       "bytes=0-0",
		"BYTES \t= 5 - 9 ,, -3,7-":        "bytes=5-9 bytes=-3 bytes=7-",
		"bytes=4294967296-4294967297":     "bytes=4294967296-4294967297",
		"bytes=1-99999999999999999999999": "bytes=1-9007199254740992",
		"":                                "",
		"bytes=":                          "",
		"bytes=-":                         "",
		"bytes=5":                         "",
		"bytes=9-5":                       "",
		"bytes=+1-2":                      "",
		"bytes=1-2-3":                     "",
		"bytes=0-1,x":                     "",
		"bytes=1 2-30":                    "",
		"items=0-1":                       "",
	} {
		specs, err := Parse(header)
		var got []string
		for _, spec := range specs {
			got = append(got, spec.Header())
		}
		if err != nil || strings.Join(got, " ") != want {
			t.Errorf("Parse(%q) = %q, %v; want %q", header, got, err, want)
		}
	}
}

func TestAnEmptySuffixIsUnsatisfiable(t *testing.T) {
	specs, _ := Parse("bytes=-0")
	if plan := Answer(Request{Specs: specs}, Representation{Size: 10}); plan.Status != 416 {
		t.Errorf("got %+v", plan)
	}
}

func TestParseContentRange(t *testing.T) {
	for header, want := range map[string]bool{
		"bytes 0-9/10": true, "bytes 4294967296-4294967296/5000000000": true,
		"bytes 0-10/10": false, "bytes 0-9/*": false, "bytes */10": false, "bytes 5-/10": false, "bytes -5/10": false, "items 0-9/10": false,
	} {
		if r, size, ok := ParseContentRange(header); ok != want || ok && ContentRange(r, size) != header {
			t.Errorf("ParseContentRange(%q) = %v, %d, %v", header, r, size, ok)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"bytes=0-", "bytes=1-2, -5", "bytes 0-9/10", strings.Repeat("bytes=0-0,", 2000)} {
		f.Add(seed, int64(10))
	}
	f.Fuzz(func(t *testing.T, header string, size int64) {
		size &= MaxSize
		if r, total, ok := ParseContentRange(header); ok && (r.Empty() || r.Start < 0 || r.End > total) {
			t.Fatalf("accepted %v of %d", r, total)
		}
		specs, _ := Parse(header)
		if len(specs) > MaxRanges || len(specs) > 0 && len(header) > MaxHeaderBytes {
			t.Fatal("past the limits")
		}
		var total int64
		for _, part := range Answer(Request{Specs: specs}, Representation{Size: size}).Parts {
			if total += part.Len(); part.Start < 0 || part.End > size || total > size {
				t.Fatalf("%v is outside %d bytes", part, size)
			}
		}
	})
}
