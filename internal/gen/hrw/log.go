package main

import (
	"math"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

func float(f float32) operand.Mem { return splat(math.Float32bits(f)) }

// negLog2 mirrors the Go function of the same name, rounding for rounding.
func negLog2(v isa, hash reg.VecVirtual) reg.VecVirtual {
	const (
		c            = 2 / math.Ln2
		mantissaBits = 23
		exponentBias = 127
	)
	x, q, p := v.vec(), v.vec(), v.vec()
	v.xor(splat(1<<31), hash, x)
	build.VPMAXUD(splat(256), x, x)

	// The top 24 bits convert exactly, so their exponent gives the count of leading zeros.
	build.VPSRLD(operand.U8(8), x, q)
	build.VCVTDQ2PS(q, q)
	build.VPSRLD(operand.U8(mantissaBits), q, q)
	lz := load(v, splat(exponentBias+mantissaBits))
	build.VPSUBD(q, lz, lz)

	build.VPSLLVD(lz, x, x)
	v.xor(splat(math.MaxUint32), x, x)
	build.VCVTDQ2PS(x, x)
	build.VADDPS(float(0.5), x, x)
	build.VMOVUPS(float(1<<33), q)
	build.VSUBPS(x, q, q)
	build.VDIVPS(q, x, x)

	build.VMULPS(x, x, q)
	build.VMULPS(float(c/9), q, p)
	for _, coefficient := range []float32{c / 7, c / 5, c / 3} {
		build.VADDPS(float(coefficient), p, p)
		build.VMULPS(q, p, p)
	}
	build.VADDPS(float(c), p, p)
	build.VMULPS(x, p, p)
	build.VCVTDQ2PS(lz, lz)
	build.VADDPS(lz, p, p)
	return p
}
