package xdp

import (
	"fmt"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
)

// The registers that keep their values across calls.
const (
	ctxReg = asm.R6
	// cursor is the offset in the frame of the next header.
	cursor = asm.R7
	// dstRole is the role of the packet's destination.
	dstRole = asm.R8
	// isFirstFragment is 0 or 1.
	isFirstFragment = asm.R9
)

// An assembler collects instructions. A slot is an offset in the program's stack.
type assembler struct {
	code   asm.Instructions
	labels int
	tc     bool // the program is for tc, not XDP
}

func (a *assembler) emit(code ...asm.Instruction) { a.code = append(a.code, code...) }

// label names this place. It takes an instruction that does nothing, so that a place can have several names.
func (a *assembler) label(name string) { a.emit(asm.Mov.Reg(ctxReg, ctxReg).WithSymbol(name)) }

func (a *assembler) newLabel() string {
	a.labels++
	return fmt.Sprint("label", a.labels)
}

// read copies size bytes at the cursor to a slot, or passes a frame that is too short. Unlike pointers into
// the frame, the helper needs no CAP_PERFMON.
func (a *assembler) read(slot int16, size int32) {
	a.emit(asm.Mov.Reg(asm.R1, ctxReg), asm.Mov.Reg(asm.R2, cursor))
	a.point(asm.R3, slot)
	load := asm.FnXdpLoadBytes
	if a.tc {
		load = asm.FnSkbLoadBytes
	}
	a.emit(asm.Mov.Imm(asm.R4, size), load.Call(), asm.JNE.Imm(asm.R0, 0, "pass"))
}

func (a *assembler) advance(n int32) { a.emit(asm.Add.Imm(cursor, n)) }

func (a *assembler) point(r asm.Register, slot int16) {
	a.emit(asm.Mov.Reg(r, asm.RFP), asm.Add.Imm(r, int32(slot)))
}

// get8 and get16 load a field into R0.
func (a *assembler) get8(slot int16) { a.emit(asm.LoadMem(asm.R0, asm.RFP, slot, asm.Byte)) }

func (a *assembler) get16(slot int16) {
	a.emit(asm.LoadMem(asm.R0, asm.RFP, slot, asm.Half), asm.HostTo(asm.BE, asm.R0, asm.Half))
}

func (a *assembler) set(slot int16, value int64, size asm.Size) {
	a.emit(asm.StoreImm(asm.RFP, slot, value, size))
}

func (a *assembler) move(to, from int16, size asm.Size) {
	a.emit(asm.LoadMem(asm.R0, asm.RFP, from, size), asm.StoreMem(asm.RFP, to, asm.R0, size))
}

// moveIPv4 writes an IPv4-mapped address over one that is zero or mapped too.
func (a *assembler) moveIPv4(to, from int16) {
	a.set(to+10, -1, asm.Half)
	a.move(to+12, from, asm.Word)
}

func (a *assembler) moveIPv6(to, from int16) {
	a.move(to, from, asm.DWord)
	a.move(to+8, from+8, asm.DWord)
}

// jumpIf jumps if R0 is one of the values.
func (a *assembler) jumpIf(label string, values ...int32) {
	for _, v := range values {
		a.emit(asm.JEq.Imm(asm.R0, v, label))
	}
}

// jumpUnless jumps if R0 is none of the values.
func (a *assembler) jumpUnless(label string, values ...int32) {
	next := a.newLabel()
	a.jumpIf(next, values...)
	a.emit(asm.Ja.Label(label))
	a.label(next)
}

// call calls a helper whose first arguments are a map and a key.
func (a *assembler) call(helper asm.BuiltinFunc, m *ebpf.Map, key int16) {
	a.emit(asm.LoadMapPtr(asm.R1, m.FD()))
	a.point(asm.R2, key)
	a.emit(helper.Call())
}

// jumpIfFound jumps if the map has the key.
func (a *assembler) jumpIfFound(label string, m *ebpf.Map, key int16) {
	a.call(asm.FnMapLookupElem, m, key)
	a.emit(asm.JNE.Imm(asm.R0, 0, label))
}
