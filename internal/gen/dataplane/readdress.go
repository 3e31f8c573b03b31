package main

import (
	"math/bits"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/weir-lb/weir/internal/gen/param"
)

// A translation is a packet and its leg. change sums what its new fields add to a checksum, in the order of the wire.
type translation struct {
	packet
	leg, from operand.Mem
	change    reg.GPVirtual
}

// readdress emits the twin of lcore.readdress. It leaves IPv4 packets that may be fragmented to that.
func readdress() {
	build.TEXT("readdressBMI2", build.NOSPLIT, "func(frames *byte, legs *uint64, via *byte, n int, addresses *uint64, count int, port uint8, mbufs *byte, counts *uint32) int")
	build.Pragma("noescape")
	build.Doc("readdressBMI2 sends up to n > 0 frames along their legs, and lists them in mbufs and counts. It stops at the",
		"first that it cannot handle, and returns how many it did.")
	p := packet{frame: param.Pointer("frames"), adj: scratch(), mbuf: scratch(), ip: scratch(), i: build.GP64(), start: build.GP64(), length: build.GP64()}
	t := translation{p, param.Pointer("legs"), scratch(), build.GP64()}
	build.XORL(p.i.As32(), p.i.As32())

	build.Label("packet")
	size := t.checkFrame()
	t.findSource()
	build.CMPB(p.ip, operand.U8(ipv4NoOptions))
	build.JNE(label("ipv6"))
	t.ipv4()

	build.Label("send")
	p.putEthernet(size)
	build.ADDQ(operand.U8(frameSize), p.frame.Base)
	build.ADDQ(operand.U8(legSize), t.leg.Base)
	build.INCQ(p.i)
	build.CMPQ(p.i, argument("n"))
	build.JB(label("packet"))
	build.Label("done")
	build.Store(p.i, build.ReturnIndex(0))
	build.RET()

	build.Label("ipv6")
	t.ipv6()
	build.JMP(label("send"))
}

// checkFrame also fills the TX slot, which only counts if i advances. It returns the Ethernet header's size.
// Every pointer is loaded before the first store, since a CPU may hold a load until earlier stores have their addresses.
func (t translation) checkFrame() reg.GPVirtual {
	build.MOVQ(param.Pointer("via").Idx(t.i, 8), t.adj.Base)
	build.CMPB(loadByte(t.adj.Offset(adjPort)).As8(), argument("port"))
	build.JNE(label("done"))
	build.MOVWLZX(t.frame.Offset(frameLength), t.length.As32())
	build.CMPW(t.length.As16(), t.adj.Offset(adjMTU))
	build.JA(label("done"))
	build.MOVWLZX(t.frame.Offset(frameStart), t.start.As32())
	build.CMPL(t.start.As32(), operand.U8(maxHeader))
	build.JB(label("done"))
	build.MOVQ(t.frame, t.mbuf.Base)
	word := loadWord(t.mbuf.Offset(mbufBufLen))
	build.SUBL(operand.U8(windowSize), word.As32())
	build.CMPL(t.start.As32(), word.As32())
	build.JG(label("done"))
	build.MOVQ(t.mbuf, t.ip.Base)
	build.ADDQ(t.start, t.ip.Base)

	size, slot, count := loadByte(t.adj.Offset(adjSize)), param.Pointer("mbufs").Idx(t.i, 8), param.Pointer("counts").Idx(t.i, 8)
	build.MOVQ(t.mbuf.Base, slot)
	build.MOVL(t.leg.Offset(legBackend), word.As32())
	build.MOVL(word.As32(), count)
	build.MOVL(t.length.As32(), count.Offset(4))
	return size
}

// findSource is fullNATTables.address.
func (t translation) findSource() {
	word := build.GP64()
	build.MOVL(t.leg.Offset(keyVIP), t.from.Base.(reg.GPVirtual).As32())
	build.SHRQ(operand.U8(1), t.from.Base)
	build.CMPQ(t.from.Base, argument("count"))
	build.JAE(label("done"))
	build.SHLQ(operand.U8(4), t.from.Base)
	build.ADDQ(argument("addresses"), t.from.Base)
	build.MOVQ(t.from, word)
	build.ORQ(t.from.Offset(8), word)
	build.JZ(label("done"))
}

func (t translation) ipv4() {
	build.CMPW(t.ip.Offset(ipv4Fragment), operand.U16(bits.ReverseBytes16(dontFragment)))
	build.JNE(label("done"))
	build.XORL(t.change.As32(), t.change.As32())
	t.replaceAddress(t.ip.Offset(ipv4Src), t.from.Offset(8))
	t.replaceAddress(t.ip.Offset(ipv4Dst), t.leg.Offset(8))
	checksum := t.ip.Offset(ipv4Checksum)
	build.MOVW(t.adjust(loadWord(checksum)).As16(), checksum)
	t.transport("4", t.ip.Offset(ipv4Size))
}

func (t translation) ipv6() {
	version := loadByte(t.ip)
	build.SHRL(operand.U8(4), version.As32())
	build.CMPL(version.As32(), operand.U8(6))
	build.JNE(label("done"))
	build.CMPB(t.ip.Offset(ipv6NextHeader), operand.U8(tcp))
	build.JE(label("plain6"))
	build.CMPB(t.ip.Offset(ipv6NextHeader), operand.U8(udp))
	build.JNE(label("done"))
	build.Label("plain6")
	build.XORL(t.change.As32(), t.change.As32())
	for i, at := range []int{4, 0, 12, 8} { // a wire.Addr is two little-endian halves
		t.replaceAddress(t.ip.Offset(ipv6Src+4*i), t.from.Offset(at))
		t.replaceAddress(t.ip.Offset(ipv6Dst+4*i), t.leg.Offset(at))
	}
	t.transport("6", t.ip.Offset(ipv6Size))
}

// replaceAddress takes four bytes of a wire.Addr.
func (t translation) replaceAddress(field, from operand.Mem) {
	next := build.GP64()
	build.MOVBELL(from, next.As32())
	t.replace(field, next)
}

func (t translation) replace(field operand.Mem, next reg.GPVirtual) {
	old := build.GP64()
	build.MOVL(field, old.As32())
	build.MOVL(next.As32(), field)
	build.NOTL(old.As32())
	build.ADDQ(next, old)
	build.ADDQ(old, t.change)
}

// adjust adds the change to a checksum.
func (t translation) adjust(sum reg.GPVirtual) reg.GPVirtual {
	high := build.GP64()
	build.XORL(operand.U32(0xffff), sum.As32())
	build.ADDQ(t.change, sum)
	build.RORXQ(operand.U8(32), sum, high)
	build.ADDL(high.As32(), sum.As32())
	build.ADCL(operand.U8(0), sum.As32())
	fold(sum)
	build.NOTL(sum.As32())
	build.SHRL(operand.U8(16), sum.As32())
	return sum
}

// transport sets both ports and corrects the checksum.
func (t translation) transport(family string, header operand.Mem) {
	ports := build.GP64()
	build.RORXL(operand.U8(16), t.leg.Offset(keyPorts), ports.As32())
	build.BSWAPL(ports.As32())
	t.replace(header, ports)
	build.TESTB(operand.U8(1), t.leg.Offset(keyVIP))
	build.JNZ(label("udp" + family))
	build.MOVW(t.adjust(loadWord(header.Offset(tcpChecksum))).As16(), header.Offset(tcpChecksum))
	build.JMP(label("send"))

	build.Label("udp" + family)
	build.Comment("A checksum of 0 means none, so it stays, and a result of 0 becomes all ones.")
	sum := loadWord(header.Offset(udpChecksum))
	build.TESTL(sum.As32(), sum.As32())
	build.JZ(label("send"))
	t.adjust(sum)
	build.CMPL(sum.As32(), operand.U8(1))
	build.SBBL(operand.U8(0), sum.As32())
	build.MOVW(sum.As16(), header.Offset(udpChecksum))
}
