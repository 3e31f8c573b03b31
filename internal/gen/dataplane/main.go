// Command dataplane generates the assembly of the fast path. Each routine has a twin in Go.
package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// The layouts of package dataplane's structs.
const (
	frameStart  = 8
	frameLength = 10
	frameClass  = 12
	frameSize   = 16

	maxHeader     = 96
	adjNATAddress = 64
	adjNATPort    = 80
	adjNATSum     = 84
	adjHeaderEnd  = 112
	adjSum        = 112
	adjMTU        = 116
	adjSize       = 120
	adjTunnelSize = 121
	adjPort       = 122 // with the encapType in the next byte
	adjShift      = 7

	mbufDataOff = 16
	mbufFlags   = 24
	mbufPktLen  = 36
	mbufDataLen = 40
	mbufBufLen  = 54

	keyPorts = 16
	keyVIP   = 20
	keySize  = 24

	legBackend = 24
	legSize    = 32

	vipID       = 16
	vipProtocol = 20
	vipPages    = 24
)

// The values of encapType.
const (
	encapIPv4 = iota + 1
	encapL2
	encapIPv6
	encapUDP4
	encapNAT4
	encapNAT6
)

// Other constants of the Go code.
const (
	slotBits       = 14
	slotMultiplier = 0x9e3779b97f4a7c15
	windowSize     = 96
	rxVLANStripped = 1 << 6
	tagMask        = 0xffff0fff
	fragmentBits   = 0xff3f
	dontFragment   = 0x4000
	ofTCP          = 7
	entropyPorts   = 0xc000
)

// The headers, as in package wire.
const (
	ethernetType = 12
	ethernetSize = 14
	vlanTagSize  = 4

	ipv4NoOptions = 0x45
	ipv4Fragment  = 6
	ipv4Protocol  = 9
	ipv4Checksum  = 10
	ipv4Src       = 12
	ipv4Dst       = 16
	ipv4Size      = 20

	ipv6PayloadLength = 4
	ipv6NextHeader    = 6
	ipv6Src           = 8
	ipv6Dst           = 24
	ipv6Size          = 40

	typeIPv4 = 0x0800
	typeIPv6 = 0x86dd
	tcp      = 6
	udp      = 17

	dstPort       = 2
	tcpDataOffset = 12
	tcpFlags      = 13
	tcpChecksum   = 16
	tcpSize       = 20
	udpLength     = 4
	udpChecksum   = 6
	udpSize       = 8
)

func main() {
	build.ConstraintExpr("amd64")
	parse("parseBMI2", false)
	parse("parseTaggedBMI2", true)
	encapsulate()
	readdress()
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

func loadWord(from operand.Mem) reg.GPVirtual {
	r := build.GP64()
	build.MOVWLZX(from, r.As32())
	return r
}

func label(name string) operand.LabelRef { return operand.LabelRef(name) }
