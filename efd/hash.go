package efd

import (
	"crypto/rand"
	"encoding/binary"
	"math/bits"
)

// A hasher belongs to one goroutine.
type hasher struct {
	secret  [4]uint64
	keySize int
	custom  func([]byte) uint64
	scratch []byte // custom sees a copy, so that callers' keys need not escape to the heap
}

func newHasher(c Config) hasher {
	h := hasher{keySize: c.KeySize, custom: c.Hash}
	for i := range h.secret {
		if c.Seed == 0 {
			var b [8]byte
			_, _ = rand.Read(b[:]) // documented never to fail
			h.secret[i] = word(b[:])
		} else {
			h.secret[i] = mix64(mix64(c.Seed) + uint64(i))
		}
	}
	h.secret[3] |= 1
	return h.clone()
}

func (h *hasher) clone() hasher {
	c := *h
	// The padding keeps two readers' copies out of one cache line.
	c.scratch = make([]byte, h.keySize, h.keySize+64)
	return c
}

// mix64 is a bijection that spreads every input bit over the output.
func mix64(x uint64) uint64 {
	for range 3 {
		x = (x ^ x>>31 + 1) * 0x9e3779b97f4a7c15
	}
	return x ^ x>>32
}

func word(b []byte) uint64 { return binary.LittleEndian.Uint64(b) }

func fold(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	return hi ^ lo
}

func (h *hasher) hash(key []byte) uint64 {
	if len(key) != h.keySize {
		panic("efd: the key's length is not Config.KeySize")
	}
	if h.custom != nil {
		copy(h.scratch, key)
		return h.custom(h.scratch)
	}
	s := &h.secret
	state := s[0]
	for ; len(key) >= 16; key = key[16:] {
		state = fold(word(key)^s[1], word(key[8:])^state)
	}
	if len(key) == 8 {
		state = fold(word(key)^s[1], state)
	} else if len(key) > 0 {
		var tail [16]byte
		copy(tail[:], key)
		state = fold(word(tail[:])^s[1], word(tail[8:])^state)
	}
	return fold(state^s[2], s[3])
}

// hashBulk fills hashes from the first packed keys. It has unrolled copies of hash for the common sizes.
func (h *hasher) hashBulk(keys []byte, hashes []uint64) {
	s := &h.secret
	switch {
	case h.custom == nil && h.keySize == 16:
		for i := range hashes {
			k := (*[16]byte)(keys[i*16 : i*16+16])
			hashes[i] = fold(fold(word(k[:])^s[1], word(k[8:])^s[0])^s[2], s[3])
		}
	case h.custom == nil && h.keySize == 24:
		for i := range hashes {
			k := (*[24]byte)(keys[i*24 : i*24+24])
			state := fold(word(k[:])^s[1], word(k[8:])^s[0])
			hashes[i] = fold(fold(word(k[16:])^s[1], state)^s[2], s[3])
		}
	default:
		for i := range hashes {
			hashes[i] = h.hash(h.key(keys, i))
		}
	}
}

// key is the i-th of the packed keys.
func (h *hasher) key(keys []byte, i int) []byte { return keys[i*h.keySize:][:h.keySize] }

func (h *hasher) checkLength(keys []byte, n int) {
	if len(keys) != n*h.keySize {
		panic("efd: the packed keys are not Config.KeySize bytes for each item of the batch")
	}
}
