package sha256

import (
	standard "crypto/sha256"
	"math/rand/v2"
	"testing"
)

func TestSumsAreTheStandardLibrarys(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	random := rand.New(source)
	for length := range 1000 {
		data := make([]byte, length*(1+length/990*1000))
		_, _ = source.Read(data)
		pieces := New()
		for rest := data; len(rest) > 0; {
			n := random.IntN(min(len(rest), 200) + 1)
			pieces.Add(rest[:n])
			rest = rest[n:]
		}
		if want := standard.Sum256(data); Sum256(data) != want || pieces.Sum() != want {
			t.Fatalf("the sum of %d bytes is wrong", len(data))
		}
	}
}

func BenchmarkSum(b *testing.B) {
	data := make([]byte, 1<<20)
	for name, sum := range map[string]func([]byte) [Size]byte{"ours": Sum256, "standard": standard.Sum256} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			for b.Loop() {
				sum(data)
			}
		})
	}
}
