package proxy

import (
	"encoding/binary"

	"github.com/weir-lb/weir/internal/packet/wire"
)

// The header of version 2 (HAProxy's proxy-protocol.txt, section 2.2). The length counts what follows it.
//
//	0           12        13       14       16
//	+-----------+---------+--------+--------+-----+-----+----------+----------+
//	| signature | command | family | length | src | dst | src port | dst port |
//	+-----------+---------+--------+--------+-----+-----+----------+----------+
const (
	signature = "\r\n\r\n\x00\r\nQUIT\n"
	// commandProxy is version 2 and the command PROXY.
	commandProxy = 0x21
	tcpOverIPv4  = 0x11
	tcpOverIPv6  = 0x21

	fixedSize   = 16
	headerSize4 = fixedSize + 2*4 + 2*2
	headerSize6 = fixedSize + 2*16 + 2*2
)

// Local is the header of a connection that has no client, such as a health check's: the command LOCAL, without addresses.
const Local = signature + "\x20\x00\x00\x00"

var be = binary.BigEndian

// headerSize is the length of the header for a connection with this address at either end.
func headerSize(a wire.Addr) uint32 {
	if a.Is4() {
		return headerSize4
	}
	return headerSize6
}

// appendHeader appends the header for a TCP connection from src to dst, which are of one IP version.
func appendHeader(b []byte, src, dst wire.Addr, srcPort, dstPort uint16) []byte {
	family, size := byte(tcpOverIPv6), 16
	if dst.Is4() {
		family, size = tcpOverIPv4, 4
	}
	var addresses [32]byte
	src.Put(addresses[:size])
	dst.Put(addresses[size : 2*size])
	b = append(append(b, signature...), commandProxy, family)
	b = be.AppendUint16(b, uint16(headerSize(dst)-fixedSize))
	b = append(b, addresses[:2*size]...)
	return be.AppendUint16(be.AppendUint16(b, srcPort), dstPort)
}
