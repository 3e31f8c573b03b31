package main

import (
	"math/bits"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/weir-lb/weir/internal/gen/param"
)

// A parser holds the registers of a routine that mirrors lcore.parsePortable.
type parser struct {
	i                       reg.GPVirtual
	mbufs, frame, key, vips operand.Mem
	services, events        operand.Mem
	// Of the packet in hand. room is the bytes from ip on, and then those of the transport.
	ip   operand.Mem
	room reg.GPVirtual
}

func parse(name string, tagged bool) {
	build.TEXT(name, build.NOSPLIT,
		"func(mbufs *byte, n int, frames *byte, keys *uint64, services *uint16, events *uint8, vips *byte, macMask, macWord uint64, tag uint32) int")
	build.Pragma("noescape")
	build.Doc(name + " is parsePortable for n > 0 mbufs, for which the arrays have room.")
	p := parser{
		i: build.GP64(), mbufs: param.Pointer("mbufs"), frame: param.Pointer("frames"), key: param.Pointer("keys"), vips: param.Pointer("vips"),
		services: param.Pointer("services"), events: param.Pointer("events"), ip: scratch(), room: build.GP64(),
	}
	constants := build.GLOBL(name+"Constants", build.RODATA|build.NOPTR)
	build.DATA(0, operand.U64(slotMultiplier))
	build.DATA(8, operand.U64(0xffff<<32))
	multiplier, mapped := constants, constants.Offset(8)
	build.XORL(p.i.As32(), p.i.As32())

	build.Label("packet")
	p.link(tagged)
	head := build.GP64()
	build.MOVL(p.ip.Offset(-2), head.As32())
	build.ANDL(operand.U32(1<<24-1), head.As32())
	build.CMPL(head.As32(), operand.U32(ipv4NoOptions<<16|uint32(bits.ReverseBytes16(typeIPv4))))
	build.JNE(label("not4"))
	p.ipv4(multiplier, mapped)

	build.Label("not4")
	build.ANDL(operand.U32(0xf0ffff), head.As32())
	build.CMPL(head.As32(), operand.U32(6<<20|uint32(bits.ReverseBytes16(typeIPv6))))
	build.JNE(label("done"))
	p.ipv6(multiplier)

	build.Label("done")
	build.Store(p.i, build.ReturnIndex(0))
	build.RET()
}

// link checks the mbuf and the Ethernet header, and sets ip and room.
func (p parser) link(tagged bool) {
	m := scratch()
	build.MOVQ(p.mbufs.Idx(p.i, 8), m.Base)
	build.MOVWLZX(m.Offset(mbufDataLen), p.room.As32())
	build.CMPL(p.room.As32(), m.Offset(mbufPktLen))
	build.JNE(label("done"))
	build.TESTB(operand.U8(rxVLANStripped), m.Offset(mbufFlags))
	build.JNZ(label("done"))

	build.Comment("Every read below lies within the window.")
	start, end := loadWord(m.Offset(mbufDataOff)), loadWord(m.Offset(mbufBufLen))
	build.SUBL(operand.U8(windowSize), end.As32())
	build.CMPL(start.As32(), end.As32())
	build.JG(label("done"))
	size := ethernetSize
	if tagged {
		size += vlanTagSize
	}
	build.ADDL(operand.U8(size), start.As32())
	build.SUBL(operand.U8(size), p.room.As32())
	build.MOVQ(m.Base, p.frame)
	build.MOVW(start.As16(), p.frame.Offset(frameStart))
	build.MOVQ(m, p.ip.Base)
	build.ADDQ(start, p.ip.Base)

	word := build.GP64()
	build.MOVQ(p.ip.Offset(-size), word)
	build.ANDQ(argument("macMask"), word)
	build.CMPQ(word, argument("macWord"))
	build.JNE(label("done"))
	if tagged {
		build.MOVBELL(p.ip.Offset(ethernetType-size), word.As32())
		build.ANDL(operand.U32(tagMask), word.As32())
		build.CMPL(word.As32(), argument("tag"))
		build.JNE(label("done"))
	}
}

func (p parser) ipv4(multiplier, mapped operand.Mem) {
	build.TESTL(operand.U32(fragmentBits), p.ip.Offset(ipv4Fragment))
	build.JNZ(label("done"))
	build.Comment("The header's first word is the frame's length and class, in their order.")
	word, dst := build.GP64(), build.GP64()
	build.MOVBELL(p.ip, word.As32())
	build.MOVL(word.As32(), p.frame.Offset(frameLength))
	build.MOVWLZX(word.As16(), word.As32())
	build.CMPL(word.As32(), p.room.As32())
	build.JG(label("done"))
	build.LEAL(operand.Mem{Base: word, Disp: -ipv4Size}, p.room.As32())

	build.MOVBELL(p.ip.Offset(ipv4Src), word.As32())
	build.ORQ(mapped, word)
	build.MOVQ(operand.U32(0), p.key)
	build.MOVQ(word, p.key.Offset(8))
	build.MOVBELL(p.ip.Offset(ipv4Dst), dst.As32())
	build.ORQ(mapped, dst)
	build.MOVQ(dst, word)
	p.finish("4", word, multiplier, operand.U8(0), dst, p.ip.Offset(ipv4Protocol), p.ip.Offset(ipv4Size))
}

func (p parser) ipv6(multiplier operand.Mem) {
	word, high, low := build.GP64(), build.GP64(), build.GP64()
	build.MOVBELL(p.ip.Offset(ipv6PayloadLength-2), word.As32())
	build.MOVWLZX(word.As16(), word.As32())
	build.LEAL(operand.Mem{Base: word, Disp: ipv6Size}, low.As32())
	build.CMPL(low.As32(), p.room.As32())
	build.JG(label("done"))
	build.MOVL(word.As32(), p.room.As32())
	build.MOVW(low.As16(), p.frame.Offset(frameLength))
	build.MOVBELL(p.ip, word.As32())
	build.SHRL(operand.U8(20), word.As32())
	build.MOVB(word.As8(), p.frame.Offset(frameClass))

	for _, at := range []int{ipv6Src, ipv6Dst} {
		build.MOVBEQQ(p.ip.Offset(at), high)
		build.MOVBEQQ(p.ip.Offset(at+8), low)
		build.TESTQ(high, high)
		build.JZ(label("done"))
		if at == ipv6Src {
			build.MOVQ(high, p.key)
			build.MOVQ(low, p.key.Offset(8))
		}
	}
	build.MOVQ(high, word)
	build.IMULQ(multiplier, word)
	build.ADDQ(low, word)
	p.finish("6", word, multiplier, high, low, p.ip.Offset(ipv6NextHeader), p.ip.Offset(ipv6Size))
}

// finish mirrors serviceTable.slot, given its sum in slot, and then reads the transport header.
func (p parser) finish(family string, slot reg.GPVirtual, multiplier operand.Mem, high operand.Op, low reg.Register, protocolAt, transport operand.Mem) {
	vip, protocol := scratch(), loadByte(protocolAt)
	build.IMULQ(multiplier, slot)
	build.SHRQ(operand.U8(64-slotBits), slot)
	build.Label("probe" + family)
	build.MOVQ(p.vips.Idx(slot, 8), vip.Base)
	build.TESTQ(vip.Base, vip.Base)
	build.JZ(label("done"))
	build.CMPQ(vip.Offset(8), low)
	build.JNE(label("collision" + family))
	build.CMPQ(vip, high)
	build.JNE(label("collision" + family))
	build.CMPB(vip.Offset(vipProtocol), protocol.As8())
	build.JNE(label("collision" + family))

	page, service := loadByte(transport.Offset(dstPort)), loadByte(transport.Offset(dstPort+1))
	build.MOVQ(vip.Offset(vipPages).Idx(page, 8), page)
	build.MOVWLZX(operand.Mem{Base: page}.Idx(service, 2), service.As32())
	build.TESTL(service.As32(), service.As32())
	build.JZ(label("done"))
	build.MOVW(service.As16(), p.services.Idx(p.i, 2))
	word := page
	build.MOVBELL(transport, word.As32())
	build.MOVL(word.As32(), p.key.Offset(keyPorts))
	build.MOVL(vip.Offset(vipID), word.As32())
	build.MOVL(word.As32(), p.key.Offset(keyVIP))

	build.CMPL(protocol.As32(), operand.U8(tcp))
	build.JNE(label("udp" + family))
	build.MOVBLZX(transport.Offset(tcpDataOffset), word.As32())
	build.SHRL(operand.U8(2), word.As32())
	build.ANDL(operand.U8(15*4), word.As32())
	p.checkLength(word, tcpSize)
	build.MOVBLZX(transport.Offset(tcpFlags), word.As32())
	build.ANDL(operand.U8(ofTCP), word.As32())
	build.MOVB(word.As8(), p.events.Idx(p.i, 1))
	p.next()

	build.Label("udp" + family)
	build.MOVBELL(transport.Offset(udpLength), word.As32())
	build.SHRL(operand.U8(16), word.As32())
	p.checkLength(word, udpSize)
	build.MOVB(operand.U8(0), p.events.Idx(p.i, 1))
	p.next()

	build.Label("collision" + family)
	build.INCL(slot.As32())
	build.ANDL(operand.U32(1<<slotBits-1), slot.As32())
	build.JMP(label("probe" + family))
}

func (p parser) checkLength(length reg.GPVirtual, least uint8) {
	build.CMPL(length.As32(), operand.U8(least))
	build.JL(label("done"))
	build.CMPL(length.As32(), p.room.As32())
	build.JG(label("done"))
}

func (p parser) next() {
	build.ADDQ(operand.U8(frameSize), p.frame.Base)
	build.ADDQ(operand.U8(keySize), p.key.Base)
	build.INCQ(p.i)
	build.CMPQ(p.i, argument("n"))
	build.JB(label("packet"))
	build.JMP(label("done"))
}
