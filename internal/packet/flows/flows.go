// Package flows remembers which backend each flow has, from its first packet until it expires.
//
// A flow starts in the recent table of its lcore's [Tracker]. If it lasts, the tracker hands it to
// the [Store], whose writer enters it in the EFD table that all lcores read. A full table evicts by
// rank and age, and an evicted flow leaves a four-byte trace in an overflow table. If that is lost
// too, the flow is placed by the weights that were in force at the time.
//
//	the lcore    tracker, cache, lookup, start, reuse, persist, recent, age
//	the writer   store, insert, evict, expire, restore, conflict, share
//	both         rules, rank, activity, requests, overflow, trace, losses
//	readers      scan, peek, totals, survey
//	a restart    saved_traces, bequeath, inherit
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
	// VIP stands for an address and a protocol. It is odd for UDP, and has clientBit in a client's entry.
	VIP uint32
}

const keySize = int(unsafe.Sizeof(Key{}))

func (k *Key) isUDP() bool { return k.VIP&1 != 0 }

// ProtocolBit is the low bit of a key's VIP for an IP protocol.
func ProtocolBit(protocol uint8) uint32 {
	if protocol == wire.UDP {
		return 1
	}
	return 0
}

func (k *Key) isTCP() bool { return k.VIP&(1|clientBit) == 0 }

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
	reset                                 // was closed by RST
	confirmed                             // has sent a second packet, for TCP not a SYN
	midStream                             // was first seen without a SYN, as every UDP flow is
	hasData                               // has sent a payload
	resumed                               // has sent again after its first second
	proposed                              // a SYN for this tuple has gone to another backend
	stale                                 // the EFD table has the flow, with an outdated value
	tallied                               // the EFD table counts the flow for this backend already
	traced                                // it came from an overflow table, whose trace the writer must erase
	pending                               // the writer has yet to answer
	aged                                  // counts the scanner's visits, in two bits

	idBits    = closed - 1
	closeBits = closed | reset
	valueBits = closeBits | idBits
	ageBits   = 3 * aged
	// An entry with one of overrideBits comes before the EFD table.
	overrideBits = stale | proposed
	// override starts an entry that corrects the EFD table. The flow keeps the rank that it has there.
	override = stale | confirmed | midStream
)

// moved is what an entry keeps when its flow gets another backend. A request that is under way will store the old one.
func (s state) moved() state {
	if s&pending != 0 {
		return s&traced | stale | pending
	}
	return s & (stale | traced)
}

func (s state) isHalfOpen() bool { return s&(confirmed|midStream|closed) == 0 }

func (s state) backend() uint32 { return uint32(s & idBits) }

// Millis is a moment or a span in milliseconds. Moments wrap, so compare them through Since.
type Millis uint32

// MillisOf converts a span, or a moment given as the time since start.
func MillisOf(d time.Duration) Millis { return Millis(d / time.Millisecond) }

// Duration converts a span back.
func (m Millis) Duration() time.Duration { return time.Duration(m) * time.Millisecond }

// Since is the time from then to now, or 0 if then is later.
func (now Millis) Since(then Millis) Millis { return Millis(max(int32(now-then), 0)) }

// within reports whether then was at most span ago. It allows for a clock that is a little ahead.
func (now Millis) within(then, span Millis) bool {
	const skew = 1000
	return now-then+skew <= span+skew
}
