// Command nic generates the prefetcher of frames.
package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
)

// dataOff is the offset of that field in an mbuf, which starts with its buffer's address.
const dataOff = 16

func main() {
	build.ConstraintExpr("amd64")
	build.TEXT("prefetchFrames", build.NOSPLIT, "func(mbufs *uintptr, n int)")
	build.Pragma("noescape")
	mbufs := build.Load(build.Param("mbufs"), build.GP64())
	n := build.Load(build.Param("n"), build.GP64())
	mbuf, frame := build.GP64(), build.GP64()
	build.Label("loop")
	build.MOVQ(operand.Mem{Base: mbufs}, mbuf)
	build.MOVWQZX(operand.Mem{Base: mbuf, Disp: dataOff}, frame)
	build.ADDQ(operand.Mem{Base: mbuf}, frame)
	build.PREFETCHT0(operand.Mem{Base: frame})
	build.Comment("A tunnel's header goes into the line in front.")
	build.PREFETCHT0(operand.Mem{Base: frame, Disp: -64})
	build.ADDQ(operand.U8(8), mbufs)
	build.DECQ(n)
	build.JNZ(operand.LabelRef("loop"))
	build.RET()
	build.Generate()
}
