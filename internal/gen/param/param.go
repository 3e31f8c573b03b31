// Package param loads an assembly routine's parameters into new registers.
package param

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// Word loads a parameter of 64 bits.
func Word(name string) reg.Register { return build.Load(build.Param(name), build.GP64()) }

// Pointer is the memory that a parameter points to.
func Pointer(name string) operand.Mem { return operand.Mem{Base: Word(name)} }

// Base is the memory of a slice's first element.
func Base(name string) operand.Mem {
	return operand.Mem{Base: build.Load(build.Param(name).Base(), build.GP64())}
}
