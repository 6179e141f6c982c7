package store

import (
	"encoding/binary"
	"hash/crc32"
	"math"
	"slices"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/span"
)

func FuzzCatalog(f *testing.F) {
	res := &Resource{Key: "https://app.test/a.mp4", Folder: "media"}
	res.Current, res.Next = &Version{Resource: res, id: 1}, &Version{Resource: res, id: 2}
	res.Current.Size, res.Current.Headers, res.Next.Size = 100, "a\nb\nc\n", 7
	res.Current.add(&file{extents: []span.Range{{End: 5}, {Start: 9, End: 20}}, format: 2, footerLen: 200, pack: true})
	res.Next.add(&file{extents: []span.Range{{End: 5}}, format: 1, footerLen: 200})
	c := newCatalog()
	c.list(res)
	data := c.pages[0].encode(head{})
	f.Add(data[:len(data)-crc32.Size])

	// The checksum is made right, or no input would get past it.
	f.Fuzz(func(t *testing.T, body []byte) {
		p := &page{}
		_, rows, _ := p.decode(binary.LittleEndian.AppendUint32(slices.Clip(body), crc32.ChecksumIEEE(body)))
		if len(rows) > len(body) {
			t.Fatal("more resources than bytes")
		}
		for _, r := range rows {
			res := r.decode()
			if res == nil {
				continue
			}
			for v := range res.versions {
				if v.Stored.Overlaps(span.Range{Start: v.Size, End: math.MaxInt64}) || v.Stored.Len() > v.diskBytes {
					t.Fatalf("%v of %d bytes", v.Stored, v.Size)
				}
			}
			r.text = encodeRow(res, &p.phrases)
			if again := r.decode(); again == nil || again.Current.Representation != res.Current.Representation || !slices.Equal(again.Current.Stored, res.Current.Stored) {
				t.Fatal("it does not come back the same")
			}
		}
	})
}
