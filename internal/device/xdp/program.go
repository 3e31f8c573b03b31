package xdp

import (
	"unsafe"

	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// The program's stack. Each slot is aligned to 8 bytes.
const (
	dstKey      = -32 // a portKey
	srcKey      = dstKey - 32
	datagramKey = srcKey - datagramKeySize // the ID, the source and the destination
	ethernet    = datagramKey - 24         // with its tag
	header      = ethernet - ipv6Size      // the one read last
	message     = header - 24              // the start of an ICMPv6 message

	datagramKeySize = 8 + 2*16

	sideAt     = int16(unsafe.Offsetof(portKey{}.Side))
	protocolAt = int16(unsafe.Offsetof(portKey{}.Protocol))
	addressAt  = int16(unsafe.Offsetof(portKey{}.Address))
	portAt     = int16(unsafe.Offsetof(portKey{}.Port))

	protocol   = dstKey + protocolAt
	dstAddress = dstKey + addressAt
	srcAddress = srcKey + addressAt
)

// Sizes and offsets in headers.
const (
	arpSize, arpOperation, arpTarget                 = 28, 6, 24
	ipv4Size, ipv4ID, ipv4Fragment                   = 20, 4, 6
	ipv4Protocol, ipv4Src, ipv4Dst                   = 9, 12, 16
	ipv6Size, ipv6Next, ipv6Src, ipv6Dst             = 40, 6, 8, 24
	extensionSize, fragmentOffset, fragmentID        = 8, 2, 4
	icmpSize, solicitationSize, solicitationTargetAt = 8, 24, 8
	ipv4OffsetMask, ipv6OffsetMask                   = 0x1fff, 0xfff8
)

const (
	xdpDrop, xdpPass, xdpRedirect = 1, 2, 4
	rxQueueAt                     = 16 // in struct xdp_md
	// maxExtensions is how many IPv6 headers may come before the ports or the fragment header.
	maxExtensions = 4
)

type program struct {
	assembler
	maps *bpfMaps
}

// assemble writes the filter for a port on this VLAN, or on none. Each part ends in a jump, at last to
// "take" or "pass". A packet for an owned address is taken after one lookup.
func assemble(maps *bpfMaps, vlan uint16) asm.Instructions {
	p := program{maps: maps}
	p.begin()
	p.headers(vlan)
	p.icmpErrors()
	p.matchPorts()
	p.verdicts()
	return p.code
}

func (p *program) headers(vlan uint16) {
	p.ethernet(vlan)
	p.arp()
	p.ipv4()
	p.ipv6()
	p.neighborRequest()
	p.transport()
}

func (p *program) begin() {
	p.emit(asm.Mov.Reg(ctxReg, asm.R1), asm.Mov.Imm(cursor, 0), asm.Mov.Imm(isFirstFragment, 0))
	for slot := int16(message); slot < 0; slot += 4 {
		p.set(slot, 0, asm.Word)
	}
}

func (p *program) ethernet(vlan uint16) {
	p.read(ethernet, wire.EthernetSize+wire.VLANTagSize)
	p.advance(wire.EthernetSize)
	p.get16(ethernet + wire.EthernetType)
	if vlan == 0 {
		p.jumpUnless("etherType", wire.TypeVLAN) // a tag may hold only a priority
	} else {
		p.jumpUnless("pass", wire.TypeVLAN)
	}
	p.get16(ethernet + wire.VLANTCI)
	p.emit(asm.And.Imm(asm.R0, 0x0fff))
	p.jumpUnless("pass", int32(vlan))
	p.advance(wire.VLANTagSize)
	p.get16(ethernet + wire.VLANEtherType)
	p.label("etherType")
	p.jumpIf("ipv4", wire.TypeIPv4)
	p.jumpIf("ipv6", wire.TypeIPv6)
	p.jumpIf("arp", wire.TypeARP)
	p.emit(asm.Ja.Label("pass"))
}

func (p *program) arp() {
	const request = 1
	p.label("arp")
	p.read(header, arpSize)
	p.get16(header + arpOperation)
	p.jumpUnless("pass", request)
	p.moveIPv4(dstAddress, header+arpTarget)
	p.emit(asm.Ja.Label("neighborRequest"))
}

func (p *program) ipv4() {
	const moreFragments = 0x2000
	p.label("ipv4")
	p.read(header, ipv4Size)
	p.passDHCP()
	p.moveIPv4(dstAddress, header+ipv4Dst)
	p.takeIfOwned()
	p.finishIPv4(ipv4Src)
	p.move(datagramKey, header+ipv4ID, asm.Half)
	p.move(datagramKey+2, protocol, asm.Byte)
	p.get16(header + ipv4Fragment)
	p.emit(asm.JSet.Imm(asm.R0, ipv4OffsetMask|moreFragments, "ipv4Fragment"), asm.Ja.Label("transport"))
	p.label("ipv4Fragment")
	p.fragment(header+ipv4Fragment, ipv4OffsetMask)
}

// passDHCP lets a lease through. A VIP may be the host's own address, and is owned until the host has it.
func (p *program) passDHCP() {
	const serverPort, clientPort = 67, 68
	other := p.newLabel()
	p.get8(header + ipv4Protocol)
	p.jumpUnless(other, wire.UDP)
	p.get16(header + ipv4Fragment)
	p.emit(asm.JSet.Imm(asm.R0, ipv4OffsetMask, other))
	p.read(header, ipv4Size+4)
	p.get16(header + ipv4Size)
	p.jumpUnless(other, serverPort)
	p.get16(header + ipv4Size + wire.DstPort)
	p.jumpIf("pass", clientPort)
	p.label(other)
}

// finishIPv4 notes the protocol and the source of the header that was read, and steps over it.
func (p *program) finishIPv4(src int16) {
	p.moveIPv4(srcAddress, header+src)
	p.move(protocol, header+ipv4Protocol, asm.Byte)
	p.get8(header)
	p.emit(asm.And.Imm(asm.R0, 0x0f), asm.LSh.Imm(asm.R0, 2), asm.Add.Reg(cursor, asm.R0))
}

func (p *program) ipv6() {
	const solicitation = 135
	p.label("ipv6")
	p.read(header, ipv6Size)
	p.advance(ipv6Size)
	p.get8(header + ipv6Next)
	p.jumpUnless("ipv6Packet", unix.IPPROTO_ICMPV6)
	p.read(message, 1)
	p.get8(message)
	p.jumpUnless("ipv6Packet", solicitation)
	p.read(message, solicitationSize)
	p.moveIPv6(dstAddress, message+solicitationTargetAt)
	p.emit(asm.Ja.Label("neighborRequest"))

	p.label("ipv6Packet")
	p.moveIPv6(dstAddress, header+ipv6Dst)
	p.takeIfOwned()
	p.finishIPv6(ipv6Src)
	p.jumpUnless("transport", unix.IPPROTO_FRAGMENT)
	p.readExtension()
	p.move(datagramKey, header+fragmentID, asm.Word)
	p.fragment(header+fragmentOffset, ipv6OffsetMask)
}

// finishIPv6 notes the source of the header that was read, and steps over its options. R0 is the next protocol.
func (p *program) finishIPv6(src int16) {
	p.moveIPv6(srcAddress, header+src)
	p.move(protocol, header+ipv6Next, asm.Byte)
	done := p.newLabel()
	for range maxExtensions {
		p.jumpUnless(done, unix.IPPROTO_HOPOPTS, unix.IPPROTO_ROUTING, unix.IPPROTO_DSTOPTS)
		p.readExtension()
		p.get8(header + 1) // its further length
		p.emit(asm.LSh.Imm(asm.R0, 3), asm.Add.Reg(cursor, asm.R0))
		p.get8(protocol)
	}
	p.label(done)
}

func (p *program) readExtension() {
	p.read(header, extensionSize)
	p.advance(extensionSize)
	p.move(protocol, header, asm.Byte)
}

// takeIfOwned passes a frame for another MAC, takes one for an owned address, and otherwise sets dstRole.
func (p *program) takeIfOwned() {
	if p.tc { // the kernel has compared the MAC
		p.takeIf(owned)
		return
	}
	p.emit(asm.LoadMapValue(asm.R1, p.maps.mac.FD(), 0))
	for at := int16(0); at < 6; at += 2 {
		p.emit(asm.LoadMem(asm.R0, asm.RFP, ethernet+wire.EthernetDst+at, asm.Half),
			asm.LoadMem(asm.R2, asm.R1, at, asm.Half), asm.JNE.Reg(asm.R0, asm.R2, "pass"))
	}
	p.takeIf(owned)
}

func (p *program) takeIf(r role) {
	unknown := p.newLabel()
	p.emit(asm.Mov.Imm(dstRole, 0))
	p.call(asm.FnMapLookupElem, p.maps.addresses, dstAddress)
	p.jumpIf(unknown, 0)
	p.emit(asm.LoadMem(dstRole, asm.R0, 0, asm.Word), asm.JSet.Imm(dstRole, int32(r), "take"))
	p.label(unknown)
}

func (p *program) neighborRequest() {
	p.label("neighborRequest")
	p.takeIf(announced)
	p.emit(asm.Ja.Label("pass"))
}

// fragment sends a first fragment on to have its ports matched. The others have none, and go where it went.
func (p *program) fragment(offset int16, mask int32) {
	later := p.newLabel()
	p.moveIPv6(datagramKey+8, srcAddress)
	p.moveIPv6(datagramKey+24, dstAddress)
	p.get16(offset)
	p.emit(asm.JSet.Imm(asm.R0, mask, later), asm.Mov.Imm(isFirstFragment, 1), asm.Ja.Label("transport"))
	p.label(later)
	early := p.newLabel()
	p.call(asm.FnMapLookupElem, p.maps.datagrams, datagramKey)
	p.jumpIf(early, 0)
	p.emit(asm.LoadMem(asm.R0, asm.R0, 0, asm.Byte))
	p.jumpIf("pass", 0)
	p.emit(asm.Ja.Label("take"))

	// It has overtaken its first. If it may be of a nat reply, an lcore holds it until that is known.
	p.label(early)
	p.emit(asm.JSet.Imm(dstRole, int32(local), "pass"))
	p.get8(protocol)
	p.jumpUnless("pass", wire.TCP, wire.UDP, unix.IPPROTO_DSTOPTS)
	p.call(asm.FnMapLookupElem, p.maps.addresses, srcAddress)
	p.jumpIf("pass", 0)
	p.emit(asm.LoadMem(asm.R0, asm.R0, 0, asm.Word), asm.JSet.Imm(asm.R0, int32(natBackend), "take"), asm.Ja.Label("pass"))
}

// decide jumps to "take" or "pass", and notes that for the rest of a fragmented datagram.
func (p *program) decide(verdict string, taken int64) {
	p.emit(asm.JEq.Imm(isFirstFragment, 0, verdict), asm.Mov.Imm(asm.R4, unix.BPF_ANY))
	p.set(header, taken, asm.Word)
	p.point(asm.R3, header)
	p.call(asm.FnMapUpdateElem, p.maps.datagrams, datagramKey)
	p.emit(asm.Ja.Label(verdict))
}

func (p *program) transport() {
	p.label("transport")
	p.get8(protocol)
	p.jumpUnless("icmp", wire.TCP, wire.UDP)
	p.readPorts(srcKey, dstKey)
}

func (p *program) readPorts(first, second int16) {
	p.read(header, 4)
	p.move(first+portAt, header, asm.Half)
	p.move(second+portAt, header+2, asm.Half)
	p.emit(asm.Ja.Label("matchPorts"))
}

// icmpErrors treats an error as an answer to the packet that it quotes.
func (p *program) icmpErrors() {
	p.label("icmp")
	p.emit(asm.JNE.Imm(isFirstFragment, 0, "pass"))
	p.jumpIf("icmpv6", unix.IPPROTO_ICMPV6)
	p.jumpUnless("pass", unix.IPPROTO_ICMP)
	p.readQuote(ipv4Size, 3, 11, 12) // unreachable, time exceeded, parameter problem
	p.finishIPv4(ipv4Dst)
	p.readQuotedPorts(header+ipv4Fragment, ipv4OffsetMask)

	p.label("icmpv6")
	p.readQuote(ipv6Size, 1, 2, 3, 4) // the same, and packet too big
	p.advance(ipv6Size)
	p.finishIPv6(ipv6Dst)
	p.jumpUnless("quotedPorts", unix.IPPROTO_FRAGMENT)
	p.readExtension()
	p.readQuotedPorts(header+fragmentOffset, ipv6OffsetMask)

	p.label("quotedPorts")
	p.readPorts(dstKey, srcKey)
}

// readQuotedPorts passes an error about a later fragment, which has none.
func (p *program) readQuotedPorts(offset int16, mask int32) {
	p.get16(offset)
	p.emit(asm.JSet.Imm(asm.R0, mask, "pass"), asm.Ja.Label("quotedPorts"))
}

func (p *program) readQuote(size int32, types ...int32) {
	p.read(header, icmpSize)
	p.get8(header)
	p.jumpUnless("pass", types...)
	p.set(isQuote, 1, asm.Byte)
	p.advance(icmpSize)
	p.read(header, size)
}

// matchPorts takes a packet for a service on one of the host's addresses, and a nat reply.
func (p *program) matchPorts() {
	p.label("matchPorts")
	p.set(dstKey, portKeyBits, asm.Word)
	p.set(dstKey+sideAt, int64(destination), asm.Byte)
	p.set(srcKey, portKeyBits, asm.Word)
	p.set(srcKey+sideAt, int64(source), asm.Byte)
	p.move(srcKey+protocolAt, protocol, asm.Byte)
	p.jumpIfFound("matched", p.maps.ports, dstKey)
	p.emit(asm.JSet.Imm(dstRole, int32(local), "unmatched"))
	p.jumpIfFound("fromBackend", p.maps.ports, srcKey)

	p.label("unmatched")
	p.decide("pass", 0)
	p.sortReply()
	p.label("matched")
	p.decide("take", 1)
}

func (p *program) verdicts() {
	p.label("take")
	p.emit(asm.LoadMapPtr(asm.R1, p.maps.sockets.FD()), asm.LoadMem(asm.R2, ctxReg, rxQueueAt, asm.Word),
		asm.Mov.Imm(asm.R3, xdpDrop), asm.FnRedirectMap.Call())
	p.jumpIf("return", xdpRedirect)
	p.emit(asm.LoadMapValue(asm.R1, p.maps.unserved.FD(), 0), asm.Mov.Imm(asm.R2, 1), asm.StoreXAdd(asm.R1, asm.R2, asm.DWord))
	p.label("return")
	p.emit(asm.Return())

	p.label("pass")
	p.emit(asm.Mov.Imm(asm.R0, xdpPass), asm.Return())
}
