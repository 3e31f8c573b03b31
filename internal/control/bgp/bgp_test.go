package bgp

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/route"
)

var addr, prefix = netip.MustParseAddr, netip.MustParsePrefix

func TestNextHop(t *testing.T) {
	var b route.Builder
	for _, p := range []route.Port{
		{Down: true, Addresses: []netip.Prefix{prefix("203.0.113.2/25")}},
		{Addresses: []netip.Prefix{prefix("192.0.2.2/25"), prefix("192.0.2.3/25"), prefix("fe80::2/64")}},
		{Addresses: []netip.Prefix{prefix("192.0.2.130/25"), prefix("fe80::3/64"), prefix("2001:db8::2/64")}},
	} {
		b.AddPort(p)
	}
	const none = "invalid IP"
	for _, tc := range []struct{ peer, local, given, want4, want6 string }{
		{"192.0.2.1", "", "", "192.0.2.2", none},
		{"192.0.2.1", "192.0.2.3", "", "192.0.2.3", none},
		{"192.0.2.254", "", "", "192.0.2.130", "2001:db8::2"},
		{"2001:db8::1", "", "", "192.0.2.130", "2001:db8::2"},
		{"203.0.113.1", "", "", none, none},
		{"203.0.113.254", "203.0.113.253", "", "192.0.2.2", "2001:db8::2"},
		{"192.0.2.1", "", "2001:db8:7::7", "192.0.2.2", "2001:db8:7::7"},
		{"192.0.2.1", "", "203.0.113.2", none, none},
	} {
		local, _ := netip.ParseAddr(tc.local)
		given, _ := netip.ParseAddr(tc.given)
		hop := func(is4 bool) string {
			return nextHop(b.Build(), []netip.Addr{given}, config.Peer{Address: addr(tc.peer), LocalAddress: local}, is4).String()
		}
		if hop(true) != tc.want4 || hop(false) != tc.want6 {
			t.Errorf("%+v: got %s and %s", tc, hop(true), hop(false))
		}
	}
}

func TestPasswordFiles(t *testing.T) {
	dir := t.TempDir()
	path, fifo := filepath.Join(dir, "md5"), filepath.Join(dir, "fifo")
	for text, want := range map[string]string{
		"a b": "a b", "\ufeff secret \r\n": " secret ", strings.Repeat("x", 80) + "\n": strings.Repeat("x", 80),
		"\n": "", "secret\nmore": "", "secret" + strings.Repeat("x", 75): "",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := readPassword(path)
		if got != want || (err != nil) != (want == "") || err != nil && strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
	if err := unix.Mkfifo(fifo, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{dir, fifo} {
		if _, err := readPassword(path); err == nil || !strings.Contains(err.Error(), "not a regular file") {
			t.Errorf("%s: got %v", path, err)
		}
	}
}
