package soak

import (
	"math/rand/v2"
	"net"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/test/lab"
)

const floodSYNs = 30000

// flood overfills the recent table, and changes a weight meanwhile, so that an evicted connection would move.
func (s *soak) flood() {
	before := s.Status().Flows.Evicted
	source := rand.New(rand.NewPCG(s.random.Uint64(), 0))
	var flooding errgroup.Group
	flooding.Go(func() error { return s.flooder.Do(func() error { return sendSYNs(source) }) })
	s.reweight()
	s.Check(flooding.Wait())
	s.syns += floodSYNs
	if s.Status().Flows.Evicted == before {
		s.t.Fatal("the flood did not fill the recent table")
	}
}

// sendSYNs sends from 203.0.113.0/24, to which the lab has no route.
func sendSYNs(random *rand.Rand) error {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.IPPROTO_RAW)
	if err != nil {
		return err
	}
	defer unix.Close(socket)
	to, packet := &unix.SockaddrInet4{Addr: lab.VIP4.Addr().As4()}, gopacket.NewSerializeBuffer()
	for i := range floodSYNs {
		ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolTCP, SrcIP: net.IP{203, 0, 113, byte(random.Uint32())}, DstIP: to.Addr[:]}
		tcp := &layers.TCP{SrcPort: layers.TCPPort(random.Uint32()), DstPort: layers.TCPPort(lab.VIP4.Port()), SYN: true}
		if err := tcp.SetNetworkLayerForChecksum(ip); err != nil {
			return err
		}
		if err := gopacket.SerializeLayers(packet, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, tcp); err != nil {
			return err
		}
		if err := unix.Sendto(socket, packet.Bytes(), 0, to); err != nil {
			return err
		}
		if i%64 == 0 {
			time.Sleep(time.Millisecond) // the flood is to reach the tables, not to die in the receive ring
		}
	}
	return nil
}
