package timeline_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/opfs-range-cache/opfs-range-cache/wasm/internal/timeline/mediatest"
)

const samplesDir = "../../../../shared/samples/media"

func TestSamples(t *testing.T) {
	entries, err := os.ReadDir(samplesDir)
	if err != nil {
		t.Skip(err)
	}
	unusual := map[string]mediatest.Want{"opus.ogg": {Unusable: true}, "xing.mp3": {Rough: true}, "id3-art.mp3": {Rough: true}}
	wants := map[string]mediatest.Want{}
	for _, entry := range entries {
		if name := entry.Name(); filepath.Ext(name) != ".tsv" {
			wants[name] = unusual[name]
		}
	}
	delete(wants, "no-cues.webm")
	mediatest.CheckAll(t, samplesDir, wants)

	t.Run("no-cues.webm is the first 5 s of 63", func(t *testing.T) {
		data := mediatest.Load(t, samplesDir, "no-cues.webm")
		index := mediatest.MustRead(t, data)
		got := index.Stored(mediatest.All(data))
		if index.Exact || index.Usable() == nil || int(index.Duration) != 62 || len(got) != 1 || got[0].End < 4 || got[0].End > 5 {
			t.Errorf("got %+v, which plays %v", index, got)
		}
	})
}
