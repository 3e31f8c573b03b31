package main

import (
	"fmt"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/weir-lb/weir/internal/gen/param"
)

// A packet holds the registers for the current packet. Its IP header is at ip.
type packet struct {
	frame, adj, mbuf, ip operand.Mem
	i, start, length     reg.GPVirtual
}

// encapsulate emits the twin of adjacency.encapsulate and lcore.send, and for nat of Packet.Translate.
func encapsulate() {
	build.TEXT("encapsulateAVX2", build.NOSPLIT,
		"func(frames *byte, ids, paths *uint32, hashes *uint64, n int, adjacencies *byte, count int, port uint32, mbufs *byte, counts *uint32) int")
	build.Pragma("noescape")
	build.Doc("encapsulateAVX2 encapsulates up to n > 0 frames and lists them in mbufs and counts. paths has the index",
		"of each one's adjacency. It stops at the first that it cannot handle, and returns how many it did.")
	ids, paths, mbufs, counts := param.Pointer("ids"), param.Pointer("paths"), param.Pointer("mbufs"), param.Pointer("counts")
	p := packet{frame: param.Pointer("frames"), adj: scratch(), mbuf: scratch(), ip: scratch(), i: build.GP64(), start: build.GP64(), length: build.GP64()}
	word := build.GP64()
	build.XORL(p.i.As32(), p.i.As32())

	build.Label("packet")
	build.MOVL(paths.Idx(p.i, 4), word.As32())
	build.CMPQ(word, argument("count"))
	build.JAE(label("done"))
	build.RORXQ(operand.U8(64-adjShift), word, p.adj.Base)
	build.ADDQ(argument("adjacencies"), p.adj.Base)
	build.MOVWLZX(p.frame.Offset(frameLength), p.length.As32())
	build.CMPW(p.length.As16(), p.adj.Offset(adjMTU))
	build.JA(label("done"))
	build.MOVWLZX(p.frame.Offset(frameStart), p.start.As32())
	build.CMPL(p.start.As32(), operand.U8(maxHeader))
	build.JB(label("done"))

	build.Comment("Fill the TX slot now. It only counts if i advances.")
	build.MOVQ(p.frame, p.mbuf.Base)
	build.MOVQ(p.mbuf.Base, mbufs.Idx(p.i, 8))
	build.MOVL(ids.Idx(p.i, 4), word.As32())
	build.MOVL(word.As32(), counts.Idx(p.i, 8))
	build.MOVL(p.length.As32(), counts.Idx(p.i, 8).Offset(4))
	build.MOVQ(p.mbuf, p.ip.Base)
	build.ADDQ(p.start, p.ip.Base)
	build.MOVWLZX(p.adj.Offset(adjPort), word.As32())
	build.XORL(argument("port"), word.As32())

	for encap, emit := range []func(){
		encapIPv4 - 1: p.encapIPv4, encapL2 - 1: p.encapL2, encapIPv6 - 1: p.encapIPv6,
		encapUDP4 - 1: p.encapUDP4, encapNAT4 - 1: p.encapNAT4, encapNAT6 - 1: p.encapNAT6,
	} {
		other := fmt.Sprint("not", encap+1)
		build.CMPL(word.As32(), operand.U32((encap+1)<<8))
		build.JNE(label(other))
		emit()
		build.ADDQ(operand.U8(frameSize), p.frame.Base)
		build.INCQ(p.i)
		build.CMPQ(p.i, argument("n"))
		build.JB(label("packet"))
		build.JMP(label("done"))
		build.Label(other)
	}
	build.Label("done")
	build.Store(p.i, build.ReturnIndex(0))
	build.VZEROUPPER()
	build.RET()
}

// copyHeader copies a vector's worth of the header, from this far before its end.
func (p packet) copyHeader(back int, v reg.VecVirtual) {
	build.VMOVDQU(p.adj.Offset(adjHeaderEnd-back), v)
	build.VMOVDQU(v, p.ip.Offset(-back))
}

func (p packet) setFrame(length reg.GPVirtual) {
	build.MOVW(p.start.As16(), p.mbuf.Offset(mbufDataOff))
	build.MOVL(length.As32(), p.mbuf.Offset(mbufPktLen))
	build.MOVW(length.As16(), p.mbuf.Offset(mbufDataLen))
}

// prependTunnel extends the frame over the tunnel's headers. After it, ip and length are those of the outer packet.
func (p packet) prependTunnel() {
	size := loadByte(p.adj.Offset(adjSize))
	build.SUBL(size.As32(), p.start.As32())
	build.ADDL(p.length.As32(), size.As32())
	p.setFrame(size)
	tunnel := loadByte(p.adj.Offset(adjTunnelSize))
	build.SUBQ(tunnel, p.ip.Base)
	build.ADDL(tunnel.As32(), p.length.As32())
}

// encapIPv4 splits its copy where an untagged frame starts a cache line, because a store across two is slow.
func (p packet) encapIPv4() {
	p.copyHeader(32+ethernetSize, build.YMM())
	for _, back := range []int{ethernetSize, 8} {
		word := build.GP64()
		build.MOVQ(p.adj.Offset(adjHeaderEnd-back), word)
		build.MOVQ(word, p.ip.Offset(-back))
	}
	p.prependTunnel()
	p.finishIPv4()
}

// finishIPv4 writes the outer header's TOS, total length and checksum.
func (p packet) finishIPv4() {
	word, sum := loadByte(p.frame.Offset(frameClass)), build.GP64()
	build.SHLL(operand.U8(16), word.As32())
	build.LEAL(operand.Mem{Base: word, Index: p.length, Scale: 1}, sum.As32())
	build.LEAL(operand.Mem{Base: sum, Disp: ipv4NoOptions << 24}, word.As32())
	build.MOVBELL(word.As32(), p.ip)
	build.ADDL(p.adj.Offset(adjSum), sum.As32())
	fold(sum)
	build.NOTL(sum.As32())
	build.BSWAPL(sum.As32())
	build.MOVW(sum.As16(), p.ip.Offset(ipv4Checksum))
}

// fold is wire.FoldChecksum, with the result in the high half.
func fold(sum reg.GPVirtual) {
	rotated := build.GP32()
	build.RORXL(operand.U8(16), sum.As32(), rotated)
	build.ADDL(rotated, sum.As32())
}

func (p packet) encapUDP4() {
	p.copyHeader(96, build.YMM())
	p.copyHeader(64, build.YMM())
	p.copyHeader(32, build.YMM())
	p.prependTunnel()
	p.finishIPv4()
	port := p.mixHash()
	build.SHRQ(operand.U8(32), port)
	build.ORL(operand.U32(entropyPorts), port.As32())
	build.MOVBEWW(port.As16(), p.ip.Offset(ipv4Size))
	build.SUBL(operand.U8(ipv4Size), p.length.As32())
	build.MOVBEWW(p.length.As16(), p.ip.Offset(ipv4Size+udpLength))
}

// mixHash has the flow's entropy in its high half.
func (p packet) mixHash() reg.GPVirtual {
	word := build.GP64()
	build.MOVQ(param.Pointer("hashes").Idx(p.i, 8), reg.RDX)
	build.MOVQ(reg.RDX, word)
	build.ORQ(operand.U8(1), word)
	build.MULXQ(word, reg.RDX, word)
	build.XORQ(reg.RDX, word)
	return word
}

func (p packet) encapIPv6() {
	p.copyHeader(64, build.YMM())
	p.copyHeader(32, build.YMM())
	p.prependTunnel()
	build.SUBL(operand.U8(ipv6Size), p.length.As32())
	build.MOVBEWW(p.length.As16(), p.ip.Offset(ipv6PayloadLength))

	build.Comment("The flow label is the top of entropy, and not 0.")
	word := p.mixHash()
	build.SHRQ(operand.U8(44), word)
	build.CMPL(word.As32(), operand.U8(1))
	build.ADCL(operand.U32(6<<28), word.As32())
	class := loadByte(p.frame.Offset(frameClass))
	build.SHLL(operand.U8(20), class.As32())
	build.ORL(class.As32(), word.As32())
	build.MOVBELL(word.As32(), p.ip)
}

// encapL2 writes only the Ethernet header, which most often avoids touching the cache line in front. The
// frame keeps its padding.
func (p packet) encapL2() { p.putEthernet(loadByte(p.adj.Offset(adjSize))) }

func (p packet) putEthernet(size reg.GPVirtual) {
	word, end := build.GP64(), build.GP64()
	build.SUBL(size.As32(), p.start.As32())
	build.NEGQ(size)
	header := p.adj.Offset(adjHeaderEnd)
	for _, at := range []int{0, 6} {
		build.MOVQ(header.Idx(size, 1).Offset(at), word)
		build.MOVQ(word, p.ip.Idx(size, 1).Offset(at))
	}
	build.MOVL(header.Offset(-4), word.As32())
	build.MOVL(word.As32(), p.ip.Offset(-4))
	build.MOVWLZX(p.mbuf.Offset(mbufDataOff), end.As32())
	build.MOVWLZX(p.mbuf.Offset(mbufDataLen), word.As32())
	build.ADDL(word.As32(), end.As32())
	build.SUBL(p.start.As32(), end.As32())
	p.setFrame(end)
}

// encapNAT4 leaves options, fragments and ICMP errors to the slow path.
func (p packet) encapNAT4() {
	build.CMPB(p.ip, operand.U8(ipv4NoOptions))
	build.JNE(label("done"))
	build.TESTL(operand.U32(fragmentBits), p.ip.Offset(ipv4Fragment))
	build.JNZ(label("done"))
	p.translateTransport("4", p.ip.Offset(ipv4Protocol), p.ip.Offset(ipv4Size))
	word := build.GP32()
	build.MOVL(p.adj.Offset(adjNATAddress), word)
	build.MOVL(word, p.ip.Offset(ipv4Dst))
	sum := p.adjustChecksum(loadWord(p.ip.Offset(ipv4Checksum)), adjSum)
	build.MOVW(sum.As16(), p.ip.Offset(ipv4Checksum))
	p.encapL2()
}

func (p packet) encapNAT6() {
	p.translateTransport("6", p.ip.Offset(ipv6NextHeader), p.ip.Offset(ipv6Size))
	address := build.XMM()
	build.VMOVDQU(p.adj.Offset(adjNATAddress), address)
	build.VMOVDQU(address, p.ip.Offset(ipv6Dst))
	p.encapL2()
}

// translateTransport sets the port and corrects the checksum. It changes nothing if it gives up.
func (p packet) translateTransport(family string, protocol, transport operand.Mem) {
	build.CMPB(protocol, operand.U8(tcp))
	build.JNE(label("udp" + family))
	sum := p.adjustChecksum(loadWord(transport.Offset(tcpChecksum)), adjNATSum)
	build.MOVW(sum.As16(), transport.Offset(tcpChecksum))
	build.JMP(label("port" + family))

	build.Label("udp" + family)
	build.CMPB(protocol, operand.U8(udp))
	build.JNE(label("done"))
	build.Comment("A checksum of 0 means none, so it stays, and a result of 0 becomes all ones.")
	sum = loadWord(transport.Offset(udpChecksum))
	build.TESTL(sum.As32(), sum.As32())
	build.JZ(label("port" + family))
	p.adjustChecksum(sum, adjNATSum)
	build.CMPL(sum.As32(), operand.U8(1))
	build.SBBL(operand.U8(0), sum.As32())
	build.MOVW(sum.As16(), transport.Offset(udpChecksum))

	build.Label("port" + family)
	port := loadWord(p.adj.Offset(adjNATPort))
	build.TESTL(port.As32(), port.As32())
	build.CMOVWEQ(transport.Offset(dstPort), port.As16())
	build.MOVW(port.As16(), transport.Offset(dstPort))
}

// adjustChecksum is RFC 1624's equation 3. Both terms are in the order of the wire, which changes no such sum.
func (p packet) adjustChecksum(sum reg.GPVirtual, difference int) reg.GPVirtual {
	build.XORL(operand.U32(0xffff), sum.As32())
	build.ADDL(p.adj.Offset(difference), sum.As32())
	fold(sum)
	build.NOTL(sum.As32())
	build.SHRL(operand.U8(16), sum.As32())
	return sum
}
