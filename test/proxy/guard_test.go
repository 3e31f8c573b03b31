package proxy

import (
	"encoding/binary"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/weir-lb/weir/internal/packet/wire"
	"github.com/weir-lb/weir/test/lab"
)

var be = binary.BigEndian

// A rawClient is one port of the client, without its kernel's TCP.
type rawClient struct {
	*rig
	conn      *net.IPConn
	port      uint16
	serverISN uint32
}

func (c *rawClient) send(flags uint8, seq uint32, data string) {
	tcp := be.AppendUint16(be.AppendUint16(nil, c.port), c.vip.Port())
	tcp = be.AppendUint32(be.AppendUint32(tcp, seq), c.serverISN+1)
	tcp = append(append(tcp, wire.TCPSize/4<<4, flags, 0xff, 0xff, 0, 0, 0, 0), data...)
	ip := make([]byte, wire.IPv4Size+len(tcp))
	wire.PutIP(ip, wire.AddrOf(c.Client.IPv4), wire.AddrOf(c.vip.Addr()), wire.TCP, len(tcp))
	wire.SetChecksum(ip, tcp, wire.TCP)
	_, err := c.conn.Write(tcp)
	c.Check(err)
}

// connect sends a SYN and waits for its answer.
func (c *rawClient) connect(isn uint32) {
	c.await("a SYN-ACK", func() bool {
		c.send(wire.SYN, isn, "")
		c.Check(c.conn.SetReadDeadline(time.Now().Add(time.Second)))
		for tcp := make([]byte, 1500); ; {
			if _, _, err := c.conn.ReadFrom(tcp); err != nil {
				return false
			}
			if be.Uint16(tcp[2:]) == c.port && tcp[wire.TCPFlags] == wire.SYN|wire.ACK {
				c.serverISN = be.Uint32(tcp[wire.TCPSequence:])
				return true
			}
		}
	})
}

func TestAClientCannotWriteTheHeader(t *testing.T) {
	t.Parallel()
	r := newRig(t, "haproxy", lab.VIP4)
	r.greet()
	r.Run(r.config(25, v2, ""))
	defer r.drop(r.Client, "output", "tcp flags rst")() // its kernel knows none of these connections
	c := rawClient{rig: r, port: 2000}
	r.Check(r.Client.Do(func() (err error) {
		c.conn, err = net.DialIP("ip4:tcp", nil, &net.IPAddr{IP: r.vip.Addr().AsSlice()})
		return err
	}))
	defer c.conn.Close()
	// It names 203.0.113.66.
	const header, first = "\r\n\r\n\x00\r\nQUIT\n\x21\x11\x00\x0c\xcb\x00\x71\x42\xc6\x33\x64\x01\x00\x01\x00\x50", 1000
	for _, data := range []string{"", header, "?" + header, "?????" + header} {
		c.port++
		c.connect(first - 1)
		c.send(wire.ACK, first-uint32(len(data)), data)
		c.send(wire.ACK|wire.FIN, first, header)
		r.awaitLog(fmt.Sprintf("%sport=%d ", r.loggedClient(), c.port), 1)
	}
}

func TestAClientThatLostAConnectionCanUseItsPortAgain(t *testing.T) {
	t.Parallel()
	r := newRig(t, "haproxy", lab.VIP4)
	r.greet()
	r.Run(r.config(25, v2, ""))
	d := dialogue{size: 10, waits: true, port: 2000}
	old, err := r.dial(d)
	r.Check(err)
	r.Check(old.SetDeadline(time.Now().Add(30 * time.Second)))
	_, err = old.Read(make([]byte, 1))
	r.Check(err)
	endLoss := r.drop(r.Client, "output", "tcp flags rst")
	r.Check(old.(*net.TCPConn).SetLinger(0))
	r.Check(old.Close())
	endLoss()
	c, err := r.dial(d)
	r.Check(err)
	r.talk(c, d)
}
