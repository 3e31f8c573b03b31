package main

// The pass by bounds takes no logarithm. It finds the two nodes with the least lower bounds on their
// costs, and decides a key only if an upper bound for the first is below the lower bound of the second.
//
// Why that is exact. Let u be a node's hash as an unsigned number, D = 2^32 - u, w its float32 inverse
// weight, and C its float32 cost times 2^32 ln 2.
//
//  1. For D <= 2^31, negLog2 is -log2(1-d) with d = (D - 1/2) / 2^32. Its series leaves out less than 2^-19
//     of that, and it and the product with w round fewer than 16 times, by 2^-24 each and with no
//     cancellation. So C = -ln(1-d) 2^32 w (1 ± 2^-18).
//  2. For d <= 1/2, d <= -ln(1-d) <= d (1 + d/2 + d²), by the series d + d²/2 + d³/3 + ...
//  3. The pass computes B = (D-1) w (1 ± 2^-22): D converts exactly up to 2^24, and the product
//     rounds once. The limits on weights rule out overflow and subnormals. By 1 and 2, C >= B (1 - 2^-17).
//  4. Only for D >= 2^31 is B negative, which the unsigned minima pass over. Such a node has
//     C >= 2^32 ln 2 w (1 - 2^-18). That is above the ceiling, with which the minima start.
//  5. For the first node let A = B + w, which is D w (1 ± 2^-21), and e = A / (2^32 w). By 1 and 2,
//     C <= A (1 + e/2 + e²) (1 + 2^-17). Computing this rounds fewer than 16 times: 2^-20 more.
//
// The errors of 3 and 5 come to less than 2^-15, which is the margin. So a decided key's node costs strictly
// less than every other, and the rules for ties do not come into it.

import (
	"math"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"

	"github.com/weir-lb/weir/internal/gen/param"
)

const (
	margin = 1 + 0x1p-15
	// ceiling, times the least inverse weight, is below the cost of every hash in the lower half.
	ceiling = 0.69 * (1 << 32)
	// columns is at most one more than hrw.padding.
	columns = 8
)

// byBound emits the pass. It lays the nodes out in rows, and keeps the least bound of each row and each
// column, at two instructions a node. The first node is where the least row meets the least column.
// Every other node is in another row or another column, so the second least of either bounds them all.
func byBound(v avx2) {
	beginPass("byBound", v.lanes(), "invWeights", "It needs FMA, and reads the padding of the nodes' slices.")
	a, b := splitKeys(v, param.Pointer("keys"))
	build.Comment("b^t is odd, so these flips add 2^31 to the product and negate it: it becomes D.")
	v.xor(splat(1<<31), a, a)
	v.xor(splat(math.MaxUint32-1), b, b)

	i, count, invWeights := build.GP64(), build.Load(build.Param("s").Len(), build.GP64()), param.Pointer("invWeights")
	nodes, start := seedsAt(i), startingBound(v, invWeights)
	least := leastTwo{load(v, start), v.spare(start)}
	var column [columns]reg.VecVirtual
	for c := range column {
		column[c] = load(v, start)
	}
	place := v.spare(load(v, splat(0)))
	build.XORQ(i, i)

	build.Label("row")
	var row reg.VecVirtual
	for c := range column {
		bound := lowerBound(v, a, b, seeds{nodes.s.Offset(4 * c), nodes.t.Offset(4 * c)}, invWeights.Idx(i, 4).Offset(4*c))
		build.VPMINUD(bound, column[c], column[c])
		if c == 0 {
			row = bound
		} else {
			build.VPMINUD(bound, row, row)
		}
	}
	v.blendSpare(least.add(v, row), broadcastPlace(v, i), place)
	build.ADDQ(operand.U8(columns), i)
	build.CMPQ(i, count)
	build.JB(operand.LabelRef("row"))

	first, second := least.first, load(v, least.second)
	winner := leastColumn(v, column, second)
	build.VPADDD(place, winner, winner)
	build.VMOVUPS(gather(v, param.Pointer("nodePicks"), winner), param.Pointer("picks"))

	endPass(notLess(upperBound(v, first, gather(v, invWeights, winner)), second))
}

func startingBound(v avx2, leastInvWeight operand.Mem) reg.VecVirtual {
	x := broadcast(v, leastInvWeight)
	build.VMULPS(float(ceiling), x, x)
	return x
}

// notLess has a bit for each lane in which x is not below y, or is the NaN that padding gives. It overwrites x.
func notLess(x reg.VecVirtual, y operand.Op) reg.Register {
	const predicate operand.U8 = 5
	bits := build.GP32()
	build.VCMPPS(predicate, y, x, x)
	build.VMOVMSKPS(x, bits)
	return bits
}

// leastTwo holds the two least values so far in each lane. They may be equal.
type leastTwo struct {
	first  reg.VecVirtual
	second operand.Op
}

// add returns a mask of the lanes in which x is now the least.
func (l leastTwo) add(v avx2, x reg.VecVirtual) reg.VecVirtual {
	y := v.vec()
	build.VPMAXUD(x, l.first, y)
	build.VPMINUD(l.second, y, y)
	build.VMOVUPS(y, l.second)
	build.VPMINUD(x, l.first, l.first)
	build.VPCMPEQD(x, l.first, y)
	return y
}

// leastColumn returns the number of the least column, and lowers second to the second least.
func leastColumn(v avx2, column [columns]reg.VecVirtual, second reg.VecVirtual) reg.VecVirtual {
	least, number := leastTwo{column[0], second}, load(v, splat(0))
	for c := 1; c < columns; c++ {
		build.VBLENDVPS(least.add(v, column[c]), splat(uint32(c)), number, number)
	}
	return number
}

// lowerBound is B. With the infinite inverse weight of padding it is negative, or a NaN that looks so.
func lowerBound(v avx2, a, b reg.VecVirtual, node seeds, invWeight operand.Mem) reg.VecVirtual {
	x, y := broadcast(v, node.s), broadcast(v, node.t)
	v.xor(a, x, x)
	v.xor(b, y, y)
	build.VPMULLD(y, x, x)
	build.VCVTDQ2PS(x, x)
	build.VPBROADCASTD(invWeight, y)
	build.VFMSUB213PS(y, y, x)
	return x
}

// upperBound is A (1 + e/2 + e²), with the margin.
func upperBound(v avx2, lower, invWeight reg.VecVirtual) reg.VecVirtual {
	a, e, x := v.vec(), v.vec(), v.vec()
	build.VADDPS(invWeight, lower, a)
	build.VDIVPS(invWeight, a, e)
	build.VMULPS(float(0x1p-32), e, e)
	build.VADDPS(float(0.5), e, x)
	build.VMULPS(e, x, x)
	build.VADDPS(float(1), x, x)
	build.VMULPS(float(margin), a, a)
	build.VMULPS(a, x, x)
	return x
}

func gather(v avx2, array operand.Mem, index reg.VecVirtual) reg.VecVirtual {
	x := load(v, splat(0))
	build.VPGATHERDD(load(v, splat(math.MaxUint32)), array.Idx(index, 4), x)
	return x
}
