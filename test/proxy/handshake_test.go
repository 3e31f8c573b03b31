package proxy

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/test/lab"
)

const (
	greeting = "220 hello\r\n"
	// carriesHeader matches the signature behind a TCP header with timestamps.
	carriesHeader = "tcp dport 25 @th,256,32 0x0d0a0d0a"
)

// greet starts a server that speaks first, and then echoes.
func (r *rig) greet() {
	var listener net.Listener
	r.Check(r.backend.Do(func() (err error) {
		listener, err = net.Listen("tcp", "127.0.0.1:2525")
		return err
	}))
	r.t.Cleanup(func() { listener.Close() })
	go func() {
		for c, err := listener.Accept(); err == nil; c, err = listener.Accept() {
			go func() {
				defer c.Close()
				_, _ = io.Copy(c, io.MultiReader(strings.NewReader(greeting), c)) // the client notices a failure
			}()
		}
	}()
}

// A dialogue is one connection to that server, and what goes wrong at its start.
type dialogue struct {
	size            int
	waits, fastOpen bool
	cookies         bool
	// The client's port and initial sequence number, unless they are 0.
	port int
	isn  uint32
	// unmerged turns the client's segmentation offload off.
	unmerged bool
	// The backend loses the first packets with a header, or the first of its own.
	lostHeaders, lostReplies int
}

// prepare sets up the client's socket. Only repair mode lets it choose a sequence number.
func (d dialogue) prepare(_, _ string, c syscall.RawConn) (err error) {
	const sendQueue = 2
	var options [][2]int
	if d.isn != 0 {
		options = [][2]int{{unix.TCP_REPAIR, 1}, {unix.TCP_REPAIR_QUEUE, sendQueue}, {unix.TCP_QUEUE_SEQ, int(d.isn)}, {unix.TCP_REPAIR, 0}}
	}
	if d.fastOpen {
		options = append(options, [2]int{unix.TCP_FASTOPEN_CONNECT, 1})
	}
	failed := c.Control(func(fd uintptr) {
		for _, o := range options {
			err = errors.Join(err, unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, o[0], o[1]))
		}
	})
	return errors.Join(failed, err)
}

func (r *rig) dial(d dialogue) (c net.Conn, err error) {
	dialer := net.Dialer{Timeout: 30 * time.Second, Control: d.prepare, LocalAddr: &net.TCPAddr{Port: d.port}}
	err = r.Client.Do(func() error {
		c, err = dialer.Dial("tcp", r.vip.String())
		return err
	})
	return c, err
}

// talk holds the dialogue on c, and checks the echo and the server's log.
func (r *rig) talk(c net.Conn, d dialogue) {
	defer c.Close()
	r.Check(c.SetDeadline(time.Now().Add(30 * time.Second)))
	var early []byte
	readGreeting := func() {
		early = make([]byte, len(greeting))
		_, err := io.ReadFull(c, early)
		r.Check(err)
	}
	if d.waits {
		readGreeting()
	}
	text := strings.Repeat("0123456789", d.size/10)
	_, err := io.WriteString(c, text)
	r.Check(err)
	if d.fastOpen { // Linux aborts a socket that is shut down within its handshake
		readGreeting()
	}
	r.Check(c.(*net.TCPConn).CloseWrite())
	rest, err := io.ReadAll(c)
	r.Check(err)
	// HAProxy may close at once on a client that sends only a FIN.
	if got := string(early) + string(rest); got != greeting+text && (text != "" || got != "") {
		r.t.Errorf("sent %d bytes, and got %d others: %.60q", len(text), len(got), got)
	}
	r.awaitLog(fmt.Sprintf("%sport=%d vip=%s ", r.loggedClient(), c.LocalAddr().(*net.TCPAddr).Port, r.vip.Addr()), 1)
}

func TestTheHeaderArrivesHoweverAConnectionStarts(t *testing.T) { eachVIP(t, tryEachStart) }

func tryEachStart(t *testing.T, vip netip.AddrPort) {
	r := newRig(t, "haproxy", vip)
	r.greet()
	r.Run(r.config(25, v2, ""))
	// With 0x607 both ends use Fast Open without a cookie.
	r.Check(errors.Join(r.Client.Sysctl("net.ipv4.tcp_fastopen=0x607"), r.backend.Sysctl("net.ipv4.tcp_fastopen=0x607")))
	for name, d := range map[string]dialogue{
		"server first":            {size: 10, waits: true},
		"server first, ACK lost":  {size: 10, waits: true, lostHeaders: 1},
		"SYN-ACK lost":            {size: 10, lostReplies: 1},
		"small, lost twice":       {size: 10, lostHeaders: 2},
		"merged":                  {size: 50000},
		"merged, lost twice":      {size: 50000, lostHeaders: 2},
		"full size, lost twice":   {size: 50000, unmerged: true, lostHeaders: 2},
		"wrap in the header":      {size: 50000, isn: 10, lostHeaders: 2},
		"wrap in the data":        {size: 50000, isn: 1<<32 - 100, lostHeaders: 2},
		"only a FIN, ACK lost":    {lostHeaders: 1},
		"cookies, server first":   {size: 10, waits: true, cookies: true},
		"cookies, ACK lost":       {size: 10, cookies: true, lostHeaders: 1},
		"cookies, full, ACK lost": {size: 5000, cookies: true, lostHeaders: 1},
		"Fast Open":               {size: 1000, fastOpen: true},
	} {
		t.Run(name, func(t *testing.T) {
			r := *r
			r.Site, r.t = r.For(t), t
			r.Shell(r.Client, fmt.Sprintf("ip link set %s gso_max_segs %d", lab.Interface, map[bool]int{false: 1000, true: 1}[d.unmerged]))
			r.Check(r.backend.Sysctl("net.ipv4.tcp_syncookies=" + map[bool]string{false: "0", true: "2"}[d.cookies]))
			if d.lostHeaders > 0 {
				defer r.drop(r.backend, "input", fmt.Sprintf("%s numgen inc mod 1000 < %d", carriesHeader, d.lostHeaders))()
			}
			if d.lostReplies > 0 {
				defer r.drop(r.backend, "output", fmt.Sprintf("tcp sport 25 tcp flags syn numgen inc mod 1000 < %d", d.lostReplies))()
			}
			if d.isn != 0 {
				defer r.count(r.Router, "forward", fmt.Sprintf("tcp flags syn tcp sequence %d", d.isn), "accept")()
			}
			if d.size > 5000 && !d.unmerged {
				defer r.count(r.Router, "postrouting", "tcp dport 80 meta length > 1500", "accept")()
			}
			if d.fastOpen {
				defer r.count(r.Router, "forward", "tcp flags syn meta length > 500", "accept")()
			}
			c, err := r.dial(d)
			r.Check(err)
			r.talk(c, d)
		})
	}
}

// eachVIP runs a test for both IP versions at once.
func eachVIP(t *testing.T, test func(*testing.T, netip.AddrPort)) {
	t.Parallel()
	for _, vip := range []netip.AddrPort{lab.VIP4, lab.VIP6} {
		t.Run(lab.Family(vip.Addr()), func(t *testing.T) {
			t.Parallel()
			test(t, vip)
		})
	}
}

func TestAClientLearnsAtOnceOfARefusal(t *testing.T) {
	eachVIP(t, func(t *testing.T, vip netip.AddrPort) {
		r := newRig(t, "nginx", vip)
		r.Run(r.config(81, v2, ""))
		if _, err := r.dial(dialogue{}); !errors.Is(err, unix.ECONNREFUSED) {
			t.Errorf("a reset gave %v", err)
		}
		ip, want := "ip", unix.EHOSTUNREACH
		if vip.Addr().Is6() {
			ip, want = "ip -6", unix.EACCES
		}
		r.Shell(r.backend, fmt.Sprintf("%s rule add ipproto tcp dport 81 prohibit pref 1; %[1]s rule add table local pref 2; %[1]s rule delete pref 0", ip))
		r.Check(r.backend.Sysctl("net.ipv4.ip_forward=1"))
		if _, err := r.dial(dialogue{}); !errors.Is(err, want) {
			t.Errorf("an ICMP error gave %v", err)
		}
	})
}

// The ICMP error comes while the header is still owed.
func TestAFirstSegmentMayBeTooBigForThePath(t *testing.T) {
	eachVIP(t, func(t *testing.T, vip netip.AddrPort) {
		r := newRig(t, "haproxy", vip)
		r.greet()
		r.Check(r.Router.DisableOffloads())
		r.Shell(r.Balancer, fmt.Sprintf("ip route add %s dev %s mtu 1300", r.backend.Address(vip.Addr()), lab.Interface))
		r.Run(r.config(25, v2, ""))
		defer r.drop(r.backend, "input", carriesHeader+" numgen inc mod 1000 < 2")()
		d := dialogue{size: 50000}
		c, err := r.dial(d)
		r.Check(err)
		r.talk(c, d)
		r.WantPathMTU(r.Client, vip.Addr(), 1300)
	})
}
