package xdp

import (
	"crypto/rand"
	"encoding/binary"
	"sync"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/packet/direct"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// A directTable is package direct's table, and the map that holds it.
type directTable struct {
	direct.Table
	buckets *ebpf.Map
}

// openDirect makes the one table that all ports share. It lasts as long as the process.
var openDirect = sync.OnceValues(func() (*directTable, error) {
	const bucketSize = unsafe.Sizeof(direct.Bucket{})
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &now); err != nil {
		return nil, err
	}
	boot := time.Now().Add(-time.Duration(now.Nano()))
	m, err := ebpf.NewMap(&ebpf.MapSpec{
		Name: "direct", Type: ebpf.Array, KeySize: 4, ValueSize: uint32(bucketSize), MaxEntries: direct.Size, Flags: unix.BPF_F_MMAPABLE,
	})
	if err != nil {
		return nil, err
	}
	memory, err := unix.Mmap(m.FD(), 0, int(direct.Size*bucketSize), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, err
	}
	var seed [8]byte
	_, _ = rand.Read(seed[:]) // it never fails
	buckets := (*[direct.Size]direct.Bucket)(unsafe.Pointer(&memory[0]))
	return &directTable{direct.Table{Buckets: buckets, Seed: binary.NativeEndian.Uint64(seed[:]), Boot: boot}, m}, nil
})

// DirectTable returns the table for the lcores, or nil if weir may not use BPF. [Guard.Set] reports why.
func DirectTable() *direct.Table {
	t, err := openDirect()
	if err != nil {
		return nil
	}
	return &t.Table
}

// Once the ports are matched, these slots and registers are free for the table.
const (
	tcpHeader   = message
	tcpRead     = wire.TCPFlags + 1
	tcpFlags    = tcpHeader + wire.TCPFlags
	tcpSeq      = tcpHeader + wire.TCPSequence
	tcpAck      = tcpHeader + direct.AckNumber
	isQuote     = message + 16
	bucketIndex = header
	nowTick     = header + 8
	tupleHash   = header + 16

	hashReg, bucketReg = cursor, dstRole
	lastServerPort     = dstRole
)

// sortReply jumps to "matched" for a reply, and to "unmatched" for a packet of a direct connection.
// R0 points to the role of the source's ports.
func (p *program) sortReply() {
	p.label("fromBackend")
	p.emit(asm.LoadMem(lastServerPort, asm.R0, 0, asm.Word), asm.RSh.Imm(lastServerPort, serverPortShift))
	p.get8(protocol)
	p.jumpIf("segment", wire.TCP)
	p.hashTuple(srcKey, dstKey)
	p.emit(asm.JEq.Imm(lastServerPort, 0, "datagram"))
	p.get16(srcKey + portAt)
	p.emit(asm.JLT.Imm(asm.R0, direct.FirstEphemeral, "datagram"))
	p.get16(dstKey + portAt)
	p.emit(asm.JGT.Reg(asm.R0, lastServerPort, "datagram"))
	p.openTuple(direct.Requests)
	p.jumpIfLive("datagram")
	p.emit(asm.Ja.Label("unmatched"))

	p.label("datagram")
	p.emit(asm.Mov.Imm(asm.R0, 0))
	p.openNote()
	p.jumpIfLive("directDatagram")
	p.emit(asm.Ja.Label("matched"))
	p.label("directDatagram")
	p.put(direct.NoteLife)
	p.emit(asm.Ja.Label("unmatched"))

	p.label("segment")
	p.get8(isQuote)
	p.jumpIf("wholeSegment", 0)
	p.read(tcpHeader, wire.TCPSequence+4) // every error quotes this much
	p.hashTuple(srcKey, dstKey)
	p.openTuple(direct.Connections)
	p.jumpIfLive("unmatched")
	p.get32(tcpSeq)
	p.emit(asm.Add.Imm32(asm.R0, 1))
	p.openNote()
	p.jumpIfLive("unmatched")
	p.emit(asm.Ja.Label("matched"))
	p.sortSegment()
}

func (p *program) sortSegment() {
	p.label("wholeSegment")
	p.read(tcpHeader, tcpRead)
	p.hashTuple(srcKey, dstKey)
	p.get8(tcpFlags)
	p.emit(asm.And.Imm(asm.R0, wire.SYN|direct.ACK))
	p.jumpIf("connected", wire.SYN)
	p.jumpIf("synAck", wire.SYN|direct.ACK)
	p.openTuple(direct.Connections)
	p.jumpIfLive("connected")
	p.get8(tcpFlags)
	p.emit(asm.JSet.Imm(asm.R0, wire.RST, "reset"))
	p.jumpIfNoted("connected", tcpSeq)
	p.emit(asm.Ja.Label("matched"))

	// Junk can draw a RST or a SYN-ACK, so neither enters a connection.
	p.label("reset")
	p.jumpIfNoted("unmatched", tcpSeq)
	p.jumpIfNoted("unmatched", tcpAck)
	p.emit(asm.Ja.Label("matched"))

	p.label("synAck")
	p.jumpIfNoted("unmatched", tcpAck)
	p.openTuple(direct.Connections)
	p.jumpIfLive("reused")
	p.emit(asm.Ja.Label("matched"))
	p.label("reused")
	p.emit(asm.Mov.Imm(asm.R0, 0), asm.StoreMem(asm.R1, 0, asm.R0, asm.DWord), asm.Ja.Label("matched"))

	p.label("connected")
	p.openTuple(direct.Connections)
	p.put(direct.ConnectionLife)
	p.emit(asm.Ja.Label("unmatched"))
}

// noteRouted notes a packet that the kernel routes to a nat backend's port.
func (p *program) noteRouted() {
	p.label("matchPorts")
	p.emit(asm.LoadMem(asm.R0, ctxReg, ingressIndexAt, asm.Word))
	p.jumpIf("pass", 0) // the host's own, or weir's
	p.set(dstKey, portKeyBits, asm.Word)
	p.set(dstKey+sideAt, int64(source), asm.Byte)
	p.call(asm.FnMapLookupElem, p.maps.ports, dstKey)
	p.jumpIf("pass", 0)
	p.get8(protocol)
	p.jumpIf("number", wire.UDP)
	p.read(tcpHeader, tcpRead)
	p.label("number")
	p.hashTuple(dstKey, srcKey)
	p.get8(tcpFlags)
	p.emit(asm.And.Imm(asm.R0, wire.SYN|direct.ACK))
	p.jumpIf("syn", wire.SYN)
	p.get32(tcpAck) // 0 for UDP
	p.emit(asm.Ja.Label("note"))
	p.label("syn")
	p.get32(tcpSeq)
	p.emit(asm.Add.Imm32(asm.R0, 1))
	p.label("note")
	p.openNote()
	p.put(direct.NoteLife)
	p.emit(asm.Ja.Label("pass"))
}

func (p *program) get32(slot int16) {
	p.emit(asm.LoadMem(asm.R0, asm.RFP, slot, asm.Word), asm.HostTo(asm.BE, asm.R0, asm.Word))
}

// mix mixes R0 into hashReg.
func (p *program) mix() {
	p.emit(asm.Xor.Reg(hashReg, asm.R0), asm.LoadImm(asm.R0, direct.Multiplier, asm.DWord), asm.Mul.Reg(hashReg, asm.R0),
		asm.Mov.Reg(asm.R0, hashReg), asm.RSh.Imm(asm.R0, 32), asm.Xor.Reg(hashReg, asm.R0))
}

// hashTuple sets tupleHash and nowTick.
func (p *program) hashTuple(backend, peer int16) {
	p.emit(asm.FnKtimeGetNs.Call(), asm.RSh.Imm(asm.R0, direct.TickShift), asm.StoreMem(asm.RFP, nowTick, asm.R0, asm.DWord),
		asm.LoadImm(hashReg, int64(p.maps.direct.Seed), asm.DWord))
	for _, key := range []int16{backend, peer} {
		for _, half := range []int16{0, 8} {
			p.emit(asm.LoadMem(asm.R0, asm.RFP, key+addressAt+half, asm.DWord), asm.HostTo(asm.BE, asm.R0, asm.DWord))
			p.mix()
		}
	}
	p.get16(backend + portAt)
	p.emit(asm.LSh.Imm(asm.R0, 24), asm.Mov.Reg(asm.R1, asm.R0))
	p.get16(peer + portAt)
	p.emit(asm.LSh.Imm(asm.R0, 8), asm.Or.Reg(asm.R1, asm.R0))
	p.get8(protocol)
	p.emit(asm.Or.Reg(asm.R0, asm.R1))
	p.mix()
	p.emit(asm.StoreMem(asm.RFP, tupleHash, hashReg, asm.DWord))
}

func (p *program) openTuple(part int32) {
	p.emit(asm.LoadMem(hashReg, asm.RFP, tupleHash, asm.DWord))
	p.openBucket(part)
}

// openNote opens the bucket of the note whose number is in R0.
func (p *program) openNote() {
	p.emit(asm.LoadMem(hashReg, asm.RFP, tupleHash, asm.DWord))
	p.mix()
	p.openBucket(direct.Notes)
}

// openBucket points bucketReg to the bucket of hashReg, and leaves the hash's upper half in that.
func (p *program) openBucket(part int32) {
	p.emit(asm.Mov.Reg(asm.R0, hashReg), asm.And.Imm(asm.R0, direct.Buckets-1), asm.Add.Imm(asm.R0, part),
		asm.StoreMem(asm.RFP, bucketIndex, asm.R0, asm.Word), asm.RSh.Imm(hashReg, 32))
	p.call(asm.FnMapLookupElem, p.maps.direct.buckets, bucketIndex)
	p.jumpIf("pass", 0)
	p.emit(asm.Mov.Reg(bucketReg, asm.R0))
}

func (p *program) jumpIfNoted(label string, number int16) {
	p.get32(number)
	p.openNote()
	p.jumpIfLive(label)
}

// eachEntry emits visit for each entry of the open bucket. R1 points to it, R2 is its hash and R3 its expiry.
func (p *program) eachEntry(visit func(next string)) {
	for way := range len(direct.Bucket{}) {
		next := p.newLabel()
		p.emit(asm.Mov.Reg(asm.R1, bucketReg), asm.Add.Imm(asm.R1, int32(8*way)), asm.LoadMem(asm.R2, asm.R1, 0, asm.DWord),
			asm.Mov.Reg32(asm.R3, asm.R2), asm.RSh.Imm(asm.R2, 32))
		visit(next)
		p.label(next)
	}
}

// jumpIfLive jumps, with R1 pointing to the entry, if the open bucket has one that has not expired.
func (p *program) jumpIfLive(label string) {
	p.emit(asm.LoadMem(asm.R4, asm.RFP, nowTick, asm.DWord))
	p.eachEntry(func(next string) { p.emit(asm.JNE.Reg(asm.R2, hashReg, next), asm.JGT.Reg(asm.R3, asm.R4, label)) })
}

// put renews the entry in the open bucket, or replaces the one that expires first.
func (p *program) put(life int32) {
	store := p.newLabel()
	p.emit(asm.Mov.Imm(asm.R4, -1), asm.Mov.Reg(asm.R5, bucketReg))
	p.eachEntry(func(next string) {
		p.emit(asm.JEq.Reg(asm.R2, hashReg, store), asm.JGE.Reg(asm.R3, asm.R4, next), asm.Mov.Reg(asm.R4, asm.R3), asm.Mov.Reg(asm.R5, asm.R1))
	})
	p.emit(asm.Mov.Reg(asm.R1, asm.R5))
	p.label(store)
	p.emit(asm.LoadMem(asm.R0, asm.RFP, nowTick, asm.DWord), asm.Add.Imm(asm.R0, life),
		asm.LSh.Imm(hashReg, 32), asm.Or.Reg(asm.R0, hashReg), asm.StoreMem(asm.R1, 0, asm.R0, asm.DWord))
	p.set(bucketIndex, direct.Summary, asm.Word)
	p.call(asm.FnMapLookupElem, p.maps.direct.buckets, bucketIndex)
	p.jumpIf("pass", 0)
	p.emit(asm.Mov.Reg(asm.R2, asm.R0), asm.Mov.Imm(asm.R3, 1))
	p.publish(0)
	done := p.newLabel()
	p.get8(protocol)
	p.jumpIf(done, wire.TCP)
	p.emit(asm.LoadMem(asm.R3, asm.RFP, nowTick, asm.DWord), asm.Add.Imm(asm.R3, life))
	p.publish(1)
	p.label(done)
}

// publish sets a word of the summary, at R2, to R3. Every lcore reads that cache line, so it writes only a change.
func (p *program) publish(word int16) {
	done := p.newLabel()
	p.emit(asm.LoadMem(asm.R1, asm.R2, 8*word, asm.DWord), asm.JEq.Reg(asm.R1, asm.R3, done), asm.StoreMem(asm.R2, 8*word, asm.R3, asm.DWord))
	p.label(done)
}
