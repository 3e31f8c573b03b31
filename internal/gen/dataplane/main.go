// Command dataplane generates the assembly that encapsulates packets. adjacency.encapsulate is the Go version.
package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/weir-lb/weir/internal/gen/param"
)

// The layouts of a frame, an adjacency and an mbuf.
const (
	frameStart  = 8
	frameLength = 10
	frameClass  = 12
	frameSize   = 16

	maxHeader      = 96
	adjHeaderEnd   = 112
	adjSum         = 112
	adjFastPathMTU = 118
	adjSize        = 120
	adjTunnelSize  = 121
	adjPort        = 122 // with the encapType in the next byte
	adjShift       = 7

	mbufDataOff = 16
	mbufPktLen  = 36
	mbufDataLen = 40
)

// The values of encapType.
const (
	encapL2 = iota + 1
	encapIPv4
	encapIPv6
)

// A packet holds the registers for the current packet. Its IP header is at ip.
type packet struct {
	frame, adj, mbuf, ip operand.Mem
	start, length        reg.GPVirtual
}

func main() {
	build.ConstraintExpr("amd64")
	build.TEXT("encapsulateAVX2", build.NOSPLIT,
		"func(frames *byte, ids *uint32, hashes *uint64, n int, adjacencies *byte, count int, port uint32, mbufs *byte, counts *uint32) int")
	build.Pragma("noescape")
	build.Doc("encapsulateAVX2 encapsulates up to n > 0 frames and lists them in mbufs and counts.",
		"It stops at the first that it cannot handle, and returns how many it did.")
	frames, ids, mbufs, counts := param.Pointer("frames"), param.Pointer("ids"), param.Pointer("mbufs"), param.Pointer("counts")
	i, id, portAndEncap := build.GP64(), build.GP64(), build.GP64()
	p := packet{frame: frames, adj: scratch(), mbuf: scratch(), ip: scratch(), start: build.GP64(), length: build.GP64()}
	build.XORL(i.As32(), i.As32())

	build.Label("packet")
	build.MOVL(ids.Idx(i, 4), id.As32())
	build.CMPQ(id, argument("count"))
	build.JAE(operand.LabelRef("done"))
	build.RORXQ(operand.U8(64-adjShift), id, p.adj.Base)
	build.ADDQ(argument("adjacencies"), p.adj.Base)
	build.MOVWLZX(frames.Offset(frameLength), p.length.As32())
	build.CMPW(p.length.As16(), p.adj.Offset(adjFastPathMTU))
	build.JA(operand.LabelRef("done"))
	build.MOVWLZX(frames.Offset(frameStart), p.start.As32())
	build.CMPL(p.start.As32(), operand.U8(maxHeader))
	build.JB(operand.LabelRef("done"))

	build.Comment("Fill the TX slot now. It only counts if i advances.")
	build.MOVQ(frames, p.mbuf.Base)
	build.MOVQ(p.mbuf.Base, mbufs.Idx(i, 8))
	build.MOVL(id.As32(), counts.Idx(i, 8))
	build.MOVL(p.length.As32(), counts.Idx(i, 8).Offset(4))
	build.MOVQ(p.mbuf, p.ip.Base)
	build.ADDQ(p.start, p.ip.Base)
	build.MOVWLZX(p.adj.Offset(adjPort), portAndEncap.As32())
	build.XORL(argument("port"), portAndEncap.As32())

	for _, s := range []struct {
		encap uint32
		other string
		emit  func()
	}{{encapIPv4, "not4", p.encapIPv4}, {encapIPv6, "not6", func() { p.encapIPv6(i) }}, {encapL2, "done", p.encapL2}} {
		build.CMPL(portAndEncap.As32(), operand.U32(s.encap<<8))
		build.JNE(operand.LabelRef(s.other))
		s.emit()
		build.ADDQ(operand.U8(frameSize), frames.Base)
		build.INCQ(i)
		build.CMPQ(i, argument("n"))
		build.JB(operand.LabelRef("packet"))
		build.JMP(operand.LabelRef("done"))
		build.Label(s.other)
	}
	build.Store(i, build.ReturnIndex(0))
	build.VZEROUPPER()
	build.RET()
	build.Generate()
}

func scratch() operand.Mem { return operand.Mem{Base: build.GP64()} }

// argument leaves a parameter on the stack, to spare a register.
func argument(name string) operand.Mem {
	b, err := build.Param(name).Resolve()
	if err != nil {
		panic(err)
	}
	return b.Addr
}

func loadByte(from operand.Mem) reg.GPVirtual {
	r := build.GP64()
	build.MOVBLZX(from, r.As32())
	return r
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

func (p packet) encapIPv4() {
	p.copyHeader(48, build.XMM())
	p.copyHeader(32, build.YMM())
	p.prependTunnel()
	sum, rotated := loadByte(p.frame.Offset(frameClass)), build.GP64()
	build.MOVB(sum.As8(), p.ip.Offset(1)) // TOS
	build.ADDL(p.length.As32(), sum.As32())
	build.ROLW(operand.U8(8), p.length.As16())
	build.MOVW(p.length.As16(), p.ip.Offset(2)) // total length
	build.ADDL(p.adj.Offset(adjSum), sum.As32())
	build.RORXL(operand.U8(16), sum.As32(), rotated.As32())
	build.ADDL(rotated.As32(), sum.As32())
	build.NOTL(sum.As32())
	build.BSWAPL(sum.As32())
	build.MOVW(sum.As16(), p.ip.Offset(10)) // header checksum
}

func (p packet) encapIPv6(i reg.Register) {
	p.copyHeader(64, build.YMM())
	p.copyHeader(32, build.YMM())
	p.prependTunnel()
	build.SUBL(operand.U8(40), p.length.As32())
	build.ROLW(operand.U8(8), p.length.As16())
	build.MOVW(p.length.As16(), p.ip.Offset(4)) // payload length

	build.Comment("The flow label is the top of entropy, and not 0.")
	word, low := build.GP64(), build.GP64()
	build.MOVQ(param.Pointer("hashes").Idx(i, 8), reg.RDX)
	build.MOVQ(reg.RDX, word)
	build.ORQ(operand.U8(1), word)
	build.MULXQ(word, low, word)
	build.XORQ(low, word)
	build.SHRQ(operand.U8(44), word)
	build.CMPL(word.As32(), operand.U8(1))
	build.ADCL(operand.U32(6<<28), word.As32())
	class := loadByte(p.frame.Offset(frameClass))
	build.SHLL(operand.U8(20), class.As32())
	build.ORL(class.As32(), word.As32())
	build.BSWAPL(word.As32())
	build.MOVL(word.As32(), p.ip)
}

// encapL2 writes only the Ethernet header, which most often avoids touching the cache line in front. The
// frame keeps its padding.
func (p packet) encapL2() {
	size, word, end := loadByte(p.adj.Offset(adjSize)), build.GP64(), build.GP64()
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
