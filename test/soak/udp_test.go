package soak

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/weir-lb/weir/test/lab"
)

const (
	udpService = "dns"
	// lastingUDP flows share the service with the forged lookups, on backends that stay.
	lastingUDP = 50
	// unanswered is how long a UDP flow may go without an answer, as it does during a restart.
	unanswered = 30 * time.Second
)

var udpVIP = netip.AddrPortFrom(lab.VIP4.Addr(), 53)

// serveUDP makes every backend answer each datagram with its name.
func (s *soak) serveUDP() {
	for _, b := range s.Lab.Backends {
		var c *net.UDPConn
		s.Check(b.Do(func() (err error) {
			c, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(udpVIP))
			return err
		}))
		s.t.Cleanup(func() { _ = c.Close() })
		go func() {
			for {
				_, from, err := c.ReadFromUDPAddrPort(make([]byte, 1))
				if err != nil {
					return
				}
				_, _ = c.WriteToUDPAddrPort([]byte(b.Name), from) // a forged client has no route
			}
		}()
	}
}

// holdUDP starts the lasting UDP flows. The test fails if a second backend ever answers one.
func (s *soak) holdUDP() (stop func()) {
	ctx, cancel := context.WithCancel(s.t.Context())
	var talking sync.WaitGroup
	stop = func() {
		cancel()
		talking.Wait()
	}
	s.t.Cleanup(stop)
	for range lastingUDP {
		var c *net.UDPConn
		s.Check(s.Client.Do(func() (err error) {
			c, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(udpVIP))
			return err
		}))
		home, err := ask(c)
		s.Check(err)
		talking.Go(func() {
			defer c.Close()
			for lab.Sleep(ctx, pace) == nil {
				if name, err := ask(c); err != nil || name != home {
					s.t.Errorf("the UDP flow from %s to backend %s got the answer %q and the error %v", c.LocalAddr(), home, name, err)
					return
				}
			}
		})
	}
	return stop
}

// ask sends datagrams until one is answered.
func ask(c *net.UDPConn) (backend string, err error) {
	answer := make([]byte, 16)
	for began := time.Now(); time.Since(began) < unanswered; {
		if err = c.SetReadDeadline(time.Now().Add(pace)); err != nil {
			break
		}
		_, _ = c.Write([]byte{'?'}) // one that fails goes unanswered
		var n int
		if n, err = c.Read(answer); err == nil {
			return string(answer[:n]), nil
		}
	}
	return "", fmt.Errorf("no answer over UDP: %w", err)
}
