// Package flows remembers which backend each flow has, from its first packet until it expires.
//
// A flow starts in the recent table of its lcore's [Tracker]. If it lasts, the tracker hands it to
// the [Store], whose writer enters it in the EFD table that all lcores read.
package flows

import (
	"math/bits"
	"time"
	"unsafe"

	"github.com/weir-lb/weir/internal/packet/wire"
)

//go:generate go run -C ../../gen ./flows -out ../packet/flows/simd_amd64.s -stubs ../packet/flows/simd_amd64.go -pkg flows

// MaxBackends bounds backend ids. It leaves room for removed backends whose flows are being cleared.
const MaxBackends = 1 << 18

// A Key is a flow's 5-tuple.
type Key struct {
	Client wire.Addr
	// Ports is the client's above the service's.
	Ports uint32
	// VIP stands for an address and a protocol. It is odd for UDP.
	VIP uint32
}

const keySize = int(unsafe.Sizeof(Key{}))

func (k *Key) isUDP() bool { return k.VIP&1 != 0 }

func (k *Key) bytes() []byte { return (*[keySize]byte)(unsafe.Pointer(k))[:] }

func keyOf(b []byte) (k Key) {
	*(*[keySize]byte)(unsafe.Pointer(&k)) = [keySize]byte(b)
	return k
}

func packed(keys []Key) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(keys))), len(keys)*keySize)
}

const golden = 0x9e3779b97f4a7c15

// Mix mixes two words through their 128-bit product.
func Mix(a, b uint64) uint64 {
	hi, lo := bits.Mul64(a, b)
	return hi ^ lo
}

// A secret keys the one hash that places a flow in every table, so that no sender can aim at a bucket.
type secret [4]uint64

func (s *secret) hash(k *Key) uint64 {
	client := Mix(k.Client.Hi^s[0], k.Client.Lo^s[1])
	return Mix(Mix(client^s[2], (uint64(k.Ports)|uint64(k.VIP)<<32)^s[3]), golden)
}

// checkWord scrambles a flow's value in the EFD table. A flow that is not stored gets an arbitrary
// value there, which then almost never decodes to a backend of its service.
func checkWord(hash uint64) uint32 { return uint32(hash * golden >> 32) }

// A state is a backend's id and what is known of the flow. The EFD table holds the bits of
// valueBits; the others exist only in a recent table.
type state uint32

const (
	closed    state = MaxBackends << iota // has sent FIN or RST
	confirmed                             // has sent a second packet, for TCP not a SYN
	midStream                             // TCP, first seen without a SYN
	stale                                 // the EFD table has the flow, with an outdated value
	tallied                               // the EFD table counts the flow for this backend, and lacks only its close
	pending                               // the writer has yet to answer
	aged                                  // counts the scanner's visits, in two bits

	idBits    = closed - 1
	valueBits = closed | idBits
	ageBits   = 3 * aged
)

func (s state) backend() uint32 { return uint32(s & idBits) }

// Millis is a moment or a span in milliseconds. Moments wrap, so compare them through Since.
type Millis uint32

// MillisOf converts a span, or a moment given as the time since start.
func MillisOf(d time.Duration) Millis { return Millis(d / time.Millisecond) }

// Duration converts a span back.
func (m Millis) Duration() time.Duration { return time.Duration(m) * time.Millisecond }

// Since is the time from then to now, or 0 if then is later.
func (now Millis) Since(then Millis) Millis { return Millis(max(int32(now-then), 0)) }

// Down is added to a service's number in Rules.Owners for a backend that must lose its flows.
const Down = 0x8000

// Rules is what the tables need to know of a snapshot. It is immutable.
type Rules struct {
	Version uint64
	// Removal is the latest version that dropped a backend.
	Removal uint64
	// Owners has the number of each backend id's service, counted from 1, or 0 for an unused id.
	Owners   []uint16
	Timeouts Timeouts
}

// owner takes an id or a whole decoded value less its closed bit, which may be anything.
func (r *Rules) owner(id uint32) uint16 {
	if int(id) < len(r.Owners) {
		return r.Owners[id]
	}
	return 0
}
