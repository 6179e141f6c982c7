// Package sha256 is the hash of FIPS 180-4. The standard library's brings AES, SHA-3 and their
// self-tests into the binary with it.
package sha256

import (
	"encoding/binary"
	"math"
	"math/bits"
)

// Size is the length of a sum in bytes.
const Size = 32

const blockSize = 64

var initial, constants = fromPrimes()

// fromPrimes returns the first 32 bits after the point of the primes' square roots (§5.3.3) and
// cube roots (§4.2.2).
func fromPrimes() (squareRoots [8]uint32, cubeRoots [64]uint32) {
	fraction := func(root float64) uint32 { return uint32(uint64(root * (1 << 32))) }
	for found, n := 0, 2; found < len(cubeRoots); n++ {
		divisor := 2
		for n%divisor != 0 {
			divisor++
		}
		if divisor < n {
			continue
		}
		if found < len(squareRoots) {
			squareRoots[found] = fraction(math.Sqrt(float64(n)))
		}
		cubeRoots[found] = fraction(math.Cbrt(float64(n)))
		found++
	}
	return squareRoots, cubeRoots
}

// Hash takes a message in pieces.
type Hash struct {
	state   [8]uint32
	length  uint64
	pending [blockSize]byte
}

// New returns the hash of the empty message.
func New() *Hash { return &Hash{state: initial} }

// Sum256 returns the sum of data.
func Sum256(data []byte) [Size]byte {
	h := New()
	h.Add(data)
	return h.Sum()
}

// Add appends data to the message.
func (h *Hash) Add(data []byte) {
	for len(data) > 0 {
		n := copy(h.pending[h.length%blockSize:], data)
		data = data[n:]
		h.length += uint64(n)
		if h.length%blockSize == 0 {
			h.compress()
		}
	}
}

// Sum pads the message (§5.1.1) and returns its sum. The hash cannot be used again.
func (h *Hash) Sum() (sum [Size]byte) {
	padding := make([]byte, 1+(2*blockSize-9-h.length%blockSize)%blockSize, blockSize+8)
	padding[0] = 0x80
	h.Add(binary.BigEndian.AppendUint64(padding, 8*h.length))
	for i, word := range h.state {
		binary.BigEndian.PutUint32(sum[4*i:], word)
	}
	return sum
}

// compress takes in the pending block (§6.2.2). It calls only intrinsics, as the binary is built
// without inlining.
func (h *Hash) compress() {
	var w [64]uint32
	for i := range 16 {
		p := h.pending[4*i : 4*i+4]
		w[i] = uint32(p[0])<<24 | uint32(p[1])<<16 | uint32(p[2])<<8 | uint32(p[3])
	}
	for i := 16; i < 64; i++ {
		x, y := w[i-15], w[i-2]
		sigma0 := bits.RotateLeft32(x, -7) ^ bits.RotateLeft32(x, -18) ^ x>>3
		sigma1 := bits.RotateLeft32(y, -17) ^ bits.RotateLeft32(y, -19) ^ y>>10
		w[i] = w[i-16] + sigma0 + w[i-7] + sigma1
	}
	s := &h.state
	a, b, c, d, e, f, g, last := s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7]
	for i := range 64 {
		sum1 := bits.RotateLeft32(e, -6) ^ bits.RotateLeft32(e, -11) ^ bits.RotateLeft32(e, -25)
		sum0 := bits.RotateLeft32(a, -2) ^ bits.RotateLeft32(a, -13) ^ bits.RotateLeft32(a, -22)
		t1 := last + sum1 + (e&f ^ ^e&g) + constants[i] + w[i]
		t2 := sum0 + (a&b ^ a&c ^ b&c)
		a, b, c, d, e, f, g, last = t1+t2, a, b, c, d+t1, e, f, g
	}
	for i, word := range [8]uint32{a, b, c, d, e, f, g, last} {
		s[i] += word
	}
}
