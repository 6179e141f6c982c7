package footer

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/httprange"
	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

var sample = Footer{
	URL: "https://app.test/é\"\\.mp4", Folder: "a\nb\u2028", Version: 7,
	Representation: httprange.Representation{Size: 1 << 40, Type: "video/mp4", ETag: `W/"x"`},
	Extents:        []span.Range{{Start: 1 << 33, End: 1<<33 + 5}, {Start: 1 << 34, End: 1<<34 + 1}},
}

func sealed(text string) []byte {
	return binary.LittleEndian.AppendUint32([]byte(text), uint32(len(text)))
}

func TestTheFooterIsPlainJSON(t *testing.T) {
	data := sample.Encode()
	var got map[string]any
	if err := json.Unmarshal(data[:len(data)-TrailerBytes], &got); err != nil {
		t.Fatal(err)
	}
	want := map[string]any{
		"format": 3.0, "source": 0.0, "url": sample.URL, "folderName": sample.Folder, "version": 7.0, "size": 6.0, "offset": float64(1 << 33),
		"totalSize": float64(1 << 40), "type": "video/mp4", "etag": `W/"x"`, "lastModified": "",
		"extents": []any{float64(1 << 33), float64(1<<33 + 5), float64(1 << 34), float64(1<<34 + 1)},
	}
	if decoded, err := Decode(data); !reflect.DeepEqual(got, want) || err != nil || !reflect.DeepEqual(decoded, sample) {
		t.Errorf("got %v and %+v, %v", got, decoded, err)
	}
}

func TestDecodeRefuses(t *testing.T) {
	for text, want := range map[string]error{
		`{"format":4,"size":"anything"}`:                            ErrNewer,
		`{"format":1,"url":"u","size":5,"offset":6,"totalSize":10}`: ErrDamaged,
		`{"format":1,"url":"u","size":5,"offset":-1,"totalSize":9}`: ErrDamaged,
		`{"format":1,"size":5,"totalSize":10}`:                      ErrDamaged,
		`{"url":"u"}`:                                               ErrDamaged,
		`{"url":"u","size":1`:                                       ErrDamaged,
		`{"url":"` + strings.Repeat("u", MaxBytes) + `","size":1}`:  ErrDamaged,
	} {
		if _, err := Decode(sealed(text)); !errors.Is(err, want) {
			t.Errorf("%.60s: got %v", text, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	data := sample.Encode()
	f.Add(string(data[:len(data)-TrailerBytes]))
	f.Add(`{"url":"/a","size":3,"evictable":false,"lastAccessed":1.5,"x":{"y":[]}}`)
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = Decode([]byte(text))
		first, err := Decode(sealed(text))
		if err != nil || len(text) > MaxBytes/8 {
			return
		}
		again, err := Decode(first.Encode())
		if err != nil || !slices.Equal(again.Extents, first.Extents) || again.Representation != first.Representation {
			t.Fatalf("%+v came back as %+v, %v", first, again, err)
		}
	})
}
