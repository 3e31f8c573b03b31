package main

import (
	"encoding/binary"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
)

const xdpAborted, xdpTX = 0, 3

// A feeder writes XDP programs that stand in for a NIC. A BPF test run repeats one buffer, so each
// takes the last tunnel header off it, makes it a packet of another flow, and calls the next program.
type feeder struct {
	state, next *ebpf.Map
	frame       []byte
	flows       int32
}

// inTurn and atRandom advance the state at R1, and leave a flow's number in R7.
func (f feeder) inTurn() asm.Instructions {
	return asm.Instructions{
		asm.LoadMem(asm.R7, asm.R1, 0, asm.DWord),
		asm.Add.Imm(asm.R7, 1),
		asm.StoreMem(asm.R1, 0, asm.R7, asm.DWord),
		asm.Mod.Imm(asm.R7, f.flows),
	}
}

// atRandom has the generator of weir's own queue.
func (f feeder) atRandom() asm.Instructions {
	return asm.Instructions{
		asm.LoadMem(asm.R7, asm.R1, 0, asm.DWord),
		asm.LoadImm(asm.R2, 6364136223846793005, asm.DWord),
		asm.Mul.Reg(asm.R7, asm.R2),
		asm.LoadImm(asm.R2, 1442695040888963407, asm.DWord),
		asm.Add.Reg(asm.R7, asm.R2),
		asm.StoreMem(asm.R1, 0, asm.R7, asm.DWord),
		asm.RSh.Imm(asm.R7, 32),
		asm.Mul.Imm(asm.R7, f.flows),
		asm.RSh.Imm(asm.R7, 32),
	}
}

func (f feeder) code(draw asm.Instructions, next int32) asm.Instructions {
	const data, dataEnd = 0, 4 // in struct xdp_md
	const source, sourcePortLow = 26, 35
	size := int32(len(f.frame))
	bounds := asm.Instructions{asm.LoadMem(asm.R8, asm.R6, data, asm.Word), asm.LoadMem(asm.R2, asm.R6, dataEnd, asm.Word)}
	var link asm.Instructions
	for at := 0; at < 16; at += 4 {
		link = append(link, asm.StoreImm(asm.R8, int16(at), int64(int32(binary.NativeEndian.Uint32(f.frame[at:]))), asm.Word))
	}
	return slices.Concat(
		asm.Instructions{asm.Mov.Reg(asm.R6, asm.R1), asm.LoadMapValue(asm.R1, f.state.FD(), 0)},
		draw,
		bounds,
		asm.Instructions{asm.Sub.Reg(asm.R2, asm.R8), asm.Sub.Imm(asm.R2, size), asm.Mov.Reg(asm.R1, asm.R6), asm.FnXdpAdjustHead.Call()},
		bounds,
		asm.Instructions{asm.Mov.Reg(asm.R1, asm.R8), asm.Add.Imm(asm.R1, size), asm.JGT.Reg(asm.R1, asm.R2, "abort")},
		link,
		asm.Instructions{
			asm.StoreMem(asm.R8, sourcePortLow, asm.R7, asm.Byte),
			asm.RSh.Imm(asm.R7, 8),
			asm.Add.Imm(asm.R7, firstClient),
			asm.HostTo(asm.BE, asm.R7, asm.Word),
			asm.StoreMem(asm.R8, source, asm.R7, asm.Word),
			asm.Mov.Reg(asm.R1, asm.R6),
			asm.LoadMapPtr(asm.R2, f.next.FD()),
			asm.Mov.Imm(asm.R3, next),
			asm.FnTailCall.Call(),
			asm.Mov.Imm(asm.R0, xdpAborted).WithSymbol("abort"),
			asm.Return(),
		})
}
