// Package quiclb finds the server that a QUIC connection ID names (draft-ietf-quic-load-balancers).
//
//	+-------------+-------------+-----------+-------+
//	| config (3)  | ignored (5) | server ID | nonce |
//	+-------------+-------------+-----------+-------+
//	                            \__ encrypted, with a key
package quiclb

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
)

// A block is an AES block, or a server ID padded with zeros.
type block = [aes.BlockSize]byte

// Scratch is working space. On the stack it would escape to the heap through the cipher.
type Scratch struct{ in, out block }

// A Router maps connection IDs to backends. Once it is filled in, it is safe for concurrent use.
type Router struct {
	idLength int
	configs  [8]encoding
	servers  map[block]uint32
}

type encoding struct {
	length int          // of the server ID and the nonce; 0 for an unused config
	cipher cipher.Block // nil for plaintext
}

// NewRouter makes a router for server IDs of this many bytes.
func NewRouter(idLength int) *Router {
	return &Router{idLength: idLength, servers: map[block]uint32{}}
}

// AddConfig adds an encoding. A nil cipher means plaintext.
func (r *Router) AddConfig(id, nonceLength int, c cipher.Block) {
	r.configs[id] = encoding{r.idLength + nonceLength, c}
}

// AddServer makes a server ID lead to a backend.
func (r *Router) AddServer(id []byte, backend uint32) {
	var padded block
	copy(padded[:], id)
	r.servers[padded] = backend
}

// Route returns the backend that a UDP payload's connection ID names, if any.
func (r *Router) Route(payload []byte, s *Scratch) (backend uint32, ok bool) {
	cid := destinationID(payload)
	if len(cid) == 0 {
		return 0, false
	}
	e := &r.configs[cid[0]>>5]
	if e.length == 0 || len(cid) <= e.length {
		return 0, false
	}
	var id block
	switch text := cid[1:][:e.length]; {
	case e.cipher == nil:
		copy(id[:], text)
	case e.length == aes.BlockSize:
		e.cipher.Decrypt(s.out[:], text)
		id = s.out
	default:
		id = e.fourPass(text, r.idLength, s)
	}
	clear(id[r.idLength:])
	backend, ok = r.servers[id]
	return backend, ok
}

// The long header (RFC 8999) has a byte of flags, the version, and the destination ID behind its length.
const (
	longHeader = 0x80
	typeMask   = 0x30
	versionAt  = 1
	idLengthAt = 5
	idAt       = 6

	version1, handshake1 = 1, 0x20          // RFC 9000
	version2, handshake2 = 0x6b3343cf, 0x30 // RFC 9369
)

// HasShortHeader reports whether a UDP payload may be a packet from after the handshake.
func HasShortHeader(payload []byte) bool { return len(payload) > 0 && payload[0]&longHeader == 0 }

// destinationID returns the destination connection ID, and for a short header all that follows it.
func destinationID(b []byte) []byte {
	if HasShortHeader(b) {
		return b[1:]
	}
	if len(b) < idAt || len(b) < idAt+int(b[idLengthAt]) {
		return nil
	}
	return b[idAt:][:b[idLengthAt]]
}

// sparseLength is the shortest server ID that a random connection ID hardly ever names.
const sparseLength = 3

// MayBeChance reports whether a payload that Route accepted may name its server by chance.
// A client makes up the ID of its first Initial and 0-RTT packets, and unknown versions may do so in any long header.
func (r *Router) MayBeChance(payload []byte) bool {
	if r.idLength >= sparseLength || HasShortHeader(payload) {
		return false
	}
	version, kind := binary.BigEndian.Uint32(payload[versionAt:]), payload[0]&typeMask
	handshake := version == version1 && kind == handshake1 || version == version2 && kind == handshake2
	return !handshake
}

// fourPass undoes the draft's Feistel network, and returns the start of the plaintext.
func (e *encoding) fourPass(text []byte, idLength int, s *Scratch) block {
	// With an odd length, each half has four bits of the middle byte.
	half, leftMask, rightMask := (e.length+1)/2, byte(0xff), byte(0xff)
	if e.length%2 == 1 {
		leftMask, rightMask = 0xf0, 0x0f
	}
	var left, right block
	copy(left[:], text[:half])
	copy(right[:], text[e.length-half:])
	for pass := byte(4); pass > 0; pass -= 2 {
		right[0] &= rightMask
		e.round(left[:half], &right, pass, s)
		left[half-1] &= leftMask
		if pass == 2 && idLength <= e.length/2 {
			return left // it has the whole server ID
		}
		e.round(right[:half], &left, pass-1, s)
	}
	right[0] &= rightMask
	for i := e.length - half; i < idLength; i++ {
		left[i] |= right[i-(e.length-half)]
	}
	return left
}

// round encrypts one half, expanded, and adds the result to the other.
func (e *encoding) round(to []byte, from *block, pass byte, s *Scratch) {
	s.in = *from
	s.in[aes.BlockSize-2], s.in[aes.BlockSize-1] = byte(e.length), pass
	e.cipher.Encrypt(s.out[:], s.in[:])
	for i := range to {
		to[i] ^= s.out[i]
	}
}
