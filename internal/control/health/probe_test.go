package health

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/testenv"
)

func checkAt(kind config.CheckType, at net.Addr, path string) *backends.Check {
	return &backends.Check{
		Health: config.Health{Type: kind, Path: path, Timeout: config.Duration(10 * time.Second)},
		Target: netip.MustParseAddrPort(at.String()),
	}
}

// expect runs a check, which must pass if want is empty, and otherwise fail with want in its cause.
func expect(t *testing.T, c *backends.Check, want string) {
	t.Helper()
	switch err := probe(t.Context(), dialer{}, c); {
	case err == nil && want == "":
	case err == nil:
		t.Errorf("%s %s passed; want %q", c.Type, c.Path, want)
	case want == "" || isLocal(err) || !strings.Contains(cause(c, err), want):
		t.Errorf("%s %s failed with %q (%v); want %q", c.Type, c.Path, cause(c, err), err, want)
	}
}

func listen(t testing.TB, address string) net.Listener {
	t.Helper()
	l, err := net.Listen("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	return l
}

func TestTCP(t *testing.T) {
	l := listen(t, "127.0.0.1:0")
	c := checkAt(config.CheckTCP, l.Addr(), "")
	expect(t, c, "")
	l.Close()
	expect(t, c, "tcp check of "+l.Addr().String()+": connection refused")
}

func TestATCPCheckSendsTheProxyHeader(t *testing.T) {
	l := listen(t, "127.0.0.1:0")
	c := checkAt(config.CheckTCP, l.Addr(), "")
	c.ProxyProtocol = config.ProxyV2
	expect(t, c, "")
	conn, err := l.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if got, err := io.ReadAll(conn); err != nil || string(got) != "\r\n\r\n\x00\r\nQUIT\n\x20\x00\x00\x00" {
		t.Errorf("read %q, %v", got, err)
	}
}

func pages() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/status", func(w http.ResponseWriter, r *http.Request) {
		code, _ := strconv.Atoi(r.FormValue("code"))
		w.Header().Set("Location", "/status?code=500")
		w.WriteHeader(http.StatusEarlyHints)
		w.WriteHeader(code)
	})
	mux.HandleFunc("www.example.com/named", func(w http.ResponseWriter, r *http.Request) {
		if r.TLS != nil && r.TLS.ServerName != r.Host {
			w.WriteHeader(http.StatusMisdirectedRequest)
		}
	})
	mux.HandleFunc("/endless", func(w http.ResponseWriter, _ *http.Request) {
		for err := error(nil); err == nil; {
			_, err = w.Write(make([]byte, 4096))
		}
	})
	mux.HandleFunc("/stall", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	mux.HandleFunc("/hangup", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	return mux
}

func TestHTTPAndHTTPS(t *testing.T) {
	for kind, start := range map[config.CheckType]func(http.Handler) *httptest.Server{
		config.CheckHTTP: httptest.NewServer, config.CheckHTTPS: httptest.NewTLSServer,
	} {
		server := start(pages())
		t.Cleanup(server.Close)
		for path, want := range map[string]string{
			"/status?code=200": "", "/status?code=204": "", "/status?code=302": "", "/endless": "",
			"/missing": "status 404", "/status?code=503": "status 503", "/hangup": "closed without",
		} {
			expect(t, checkAt(kind, server.Listener.Addr(), path), want)
		}
		named := checkAt(kind, server.Listener.Addr(), "/named")
		expect(t, named, "status 404")
		named.Host = "www.example.com"
		expect(t, named, "")
		stalled := checkAt(kind, server.Listener.Addr(), "/stall")
		stalled.Timeout = config.Duration(50 * time.Millisecond)
		expect(t, stalled, "no answer within 50ms")
	}
}

func TestAnotherProtocolFailsBriefly(t *testing.T) {
	l := listen(t, "127.0.0.1:0")
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			_, _ = io.WriteString(conn, strings.Repeat("x", 5000)+"\n")
			_, _ = io.Copy(io.Discard, conn)
			conn.Close()
		}
	}()
	expect(t, checkAt(config.CheckHTTP, l.Addr(), "/"), "xxx...")
	expect(t, checkAt(config.CheckHTTPS, l.Addr(), "/"), "TLS handshake")
}

func TestUDP(t *testing.T) {
	server, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()
	go func() {
		if _, from, err := server.ReadFrom(make([]byte, 1)); err == nil {
			_, _ = server.WriteTo([]byte("only once"), from)
		}
	}()
	c := checkAt(config.CheckUDP, server.LocalAddr(), "")
	expect(t, c, "")
	t.Run("silent on a live host", func(t *testing.T) {
		testenv.Root(t)
		c.Timeout = config.Duration(2 * time.Second)
		expect(t, c, "")
	})
	server.Close()
	expect(t, c, "connection refused")
}

func TestICMP(t *testing.T) {
	testenv.Root(t)
	expect(t, checkAt(config.CheckICMP, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}, ""), "")
}

func TestProbesKeepToTheirDevice(t *testing.T) {
	testenv.Root(t)
	l := listen(t, "127.0.0.1:0")
	var device string
	err := dialer{device: "lo"}.withConn(t.Context(), "tcp", l.Addr().String(), func(conn net.Conn) (err error) {
		raw, _ := conn.(*net.TCPConn).SyscallConn()
		failed := raw.Control(func(fd uintptr) { device, err = unix.GetsockoptString(int(fd), unix.SOL_SOCKET, unix.SO_BINDTODEVICE) })
		return errors.Join(failed, err)
	})
	if err != nil || device != "lo" {
		t.Errorf("the socket is bound to %q: %v", device, err)
	}
	if err := probe(t.Context(), dialer{device: "no-such-device"}, checkAt(config.CheckTCP, l.Addr(), "")); !isLocal(err) {
		t.Errorf("a missing device gave %v; want a local failure", err)
	}
}

func TestRunningOutOfFilesIsLocal(t *testing.T) {
	c := checkAt(config.CheckTCP, listen(t, "127.0.0.1:0").Addr(), "")
	var limit unix.Rlimit
	if err := unix.Getrlimit(unix.RLIMIT_NOFILE, &limit); err != nil {
		t.Fatal(err)
	}
	lowered := unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Max: limit.Max})
	failure := probe(context.Background(), dialer{}, c)
	if err := errors.Join(lowered, unix.Setrlimit(unix.RLIMIT_NOFILE, &limit)); err != nil {
		t.Fatal(err)
	}
	if !isLocal(failure) || !isLocal(os.NewSyscallError("connect", unix.EADDRNOTAVAIL)) {
		t.Errorf("%v, or a lack of ports, counts against the backend", failure)
	}
}
