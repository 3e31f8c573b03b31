package soak

import (
	"context"
	"math/rand/v2"
	"net"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/test/lab"
)

// A junk is what one forged tuple sends.
type junk func(f *forger, client net.IP, port uint16) error

func loneSYN(f *forger, client net.IP, port uint16) error {
	return f.segment(client, port, layers.TCP{SYN: true})
}

func bareACKs(f *forger, client net.IP, port uint16) error {
	for range 2 {
		if err := f.segment(client, port, layers.TCP{ACK: true}); err != nil {
			return err
		}
	}
	return nil
}

func handshake(f *forger, client net.IP, port uint16) error {
	if err := loneSYN(f, client, port); err != nil {
		return err
	}
	return f.segment(client, port, layers.TCP{ACK: true, Seq: 1})
}

// lookup is two datagrams from one socket, as when a resolver asks for A and AAAA.
func lookup(f *forger, client net.IP, port uint16) error {
	for range 2 {
		udp := &layers.UDP{SrcPort: layers.UDPPort(port), DstPort: layers.UDPPort(udpVIP.Port())}
		if err := f.send(client, layers.IPProtocolUDP, udp); err != nil {
			return err
		}
	}
	return nil
}

// A forger sends to the IPv4 VIP from 203.0.113.0/24, to which the lab has no route.
type forger struct {
	socket int
	to     unix.SockaddrInet4
	packet gopacket.SerializeBuffer
}

type transport interface {
	gopacket.SerializableLayer
	SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
}

func (f *forger) segment(client net.IP, port uint16, tcp layers.TCP) error {
	tcp.SrcPort, tcp.DstPort = layers.TCPPort(port), layers.TCPPort(lab.VIP4.Port())
	return f.send(client, layers.IPProtocolTCP, &tcp)
}

func (f *forger) send(client net.IP, protocol layers.IPProtocol, header transport) error {
	ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: protocol, SrcIP: client, DstIP: f.to.Addr[:]}
	if err := header.SetNetworkLayerForChecksum(ip); err != nil {
		return err
	}
	if err := gopacket.SerializeLayers(f.packet, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, header); err != nil {
		return err
	}
	return unix.Sendto(f.socket, f.packet.Bytes(), 0, &f.to)
}

// A stream is random tuples that take turns among some kinds of junk.
type stream struct {
	kinds  []junk
	tuples int
	// pause follows each group of tuples, so that they reach the tables and do not die in the receive ring.
	pause time.Duration
}

const groupSize = 32

// send ends early with ctx, and returns the number of tuples sent.
func (st stream) send(ctx context.Context, from *lab.Host, seed uint64) (sent int, err error) {
	f := &forger{to: unix.SockaddrInet4{Addr: lab.VIP4.Addr().As4()}, packet: gopacket.NewSerializeBuffer()}
	err = from.Do(func() (err error) {
		f.socket, err = unix.Socket(unix.AF_INET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
		return err
	})
	if err != nil {
		return 0, err
	}
	defer unix.Close(f.socket)
	for random := rand.New(rand.NewPCG(seed, 0)); sent < st.tuples && ctx.Err() == nil; sent++ {
		client, port := net.IP{203, 0, 113, byte(random.Uint32())}, uint16(random.Uint32())
		if err := st.kinds[sent%len(st.kinds)](f, client, port); err != nil {
			return sent, err
		}
		if sent%groupSize == 0 {
			time.Sleep(st.pause)
		}
	}
	return sent, nil
}
