// Package simd chooses which instruction set the assembly routines use.
package simd

import (
	"os"

	"golang.org/x/sys/cpu"
)

// Level is an instruction set. Each includes those below it.
type Level uint8

// The levels that weir has code for.
const (
	Portable Level = iota
	AVX2
	AVX512
)

// Env names the environment variable that caps the level.
const Env = "WEIR_SIMD"

// Levels lists every level, lowest first.
var Levels = [...]Level{Portable, AVX2, AVX512}

// Active is the level in use. Only tests change it, and never while an assembly routine runs.
var Active = choose(os.Getenv(Env))

func (l Level) String() string { return [...]string{"portable", "avx2", "avx512"}[l] }

// Best is the highest level that this CPU runs.
func Best() Level {
	x := &cpu.X86
	switch {
	case !x.HasAVX2 || !x.HasBMI1 || !x.HasBMI2:
		return Portable
	case x.HasAVX512F && x.HasAVX512BW && x.HasAVX512DQ && x.HasAVX512VL:
		return AVX512
	}
	return AVX2
}

func choose(limit string) Level {
	for _, l := range Levels {
		if l.String() == limit {
			return min(l, Best())
		}
	}
	return Best()
}
