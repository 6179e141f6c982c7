package store

import (
	"bytes"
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
	res.Current.Size = 100
	res.Current.add(&file{extents: []span.Range{{End: 5}, {Start: 9, End: 20}}, format: 2, footerLen: 200, pack: true})
	data := catalog{resources: []*Resource{res}}.encode()
	f.Add(data[:len(data)-crc32.Size])

	// The checksum is made right, or no input would get past it.
	f.Fuzz(func(t *testing.T, body []byte) {
		c, err := decodeCatalog(binary.LittleEndian.AppendUint32(slices.Clip(body), crc32.ChecksumIEEE(body)))
		if err != nil {
			return
		}
		if len(c.resources) > len(body) {
			t.Fatal("more resources than bytes")
		}
		for _, res := range c.resources {
			for v := range res.versions {
				if v.Stored.Overlaps(span.Range{Start: v.Size, End: math.MaxInt64}) || v.Stored.Len() > v.diskBytes {
					t.Fatalf("%v of %d bytes", v.Stored, v.Size)
				}
			}
		}
		if again, err := decodeCatalog(c.encode()); err != nil || !bytes.Equal(again.encode(), c.encode()) {
			t.Fatalf("it does not come back the same: %v", err)
		}
	})
}
