// Package packaged tests what users install: the Debian package, the image and `make install`.
// `make test-package` and `make test-docker` prepare what it needs.
package packaged

import (
	"bytes"
	"encoding/json"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
)

const (
	checkout      = "../.."
	exampleConfig = "/usr/share/weir/examples/minimal.yaml"
	capturedFlows = 300
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// run returns the standard output of a command that must succeed.
func run(t *testing.T, name string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), name, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return string(out)
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	check(t, err)
	return string(text)
}

// made returns the one file of the checkout that matches pattern.
func made(t *testing.T, pattern string) string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(checkout, pattern))
	check(t, err)
	if len(paths) != 1 {
		testenv.Missing(t, pattern+", which `make test-package` makes")
	}
	return paths[0]
}

// scratch is a folder with a name short enough for sockets.
func scratch(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("/var/tmp", "weir") // /tmp may forbid devices and programs
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	return dir
}

// writeCapture makes dir/in.pcap, with a SYN to the VIP from each of many ports.
func writeCapture(t *testing.T, dir string) string {
	t.Helper()
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	check(t, w.WriteFileHeader(65535, layers.LinkTypeEthernet))
	mac := net.HardwareAddr{2, 0, 0, 0, 0, 1}
	for flow := range capturedFlows {
		link := &layers.Ethernet{SrcMAC: mac, DstMAC: mac, EthernetType: layers.EthernetTypeIPv4}
		ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolTCP, SrcIP: net.IP{203, 0, 113, 7}, DstIP: lab.VIP4.Addr().AsSlice()}
		tcp := &layers.TCP{SrcPort: layers.TCPPort(1024 + flow), DstPort: layers.TCPPort(lab.VIP4.Port()), SYN: true}
		check(t, tcp.SetNetworkLayerForChecksum(ip))
		frame := gopacket.NewSerializeBuffer()
		check(t, gopacket.SerializeLayers(frame, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, link, ip, tcp))
		size := len(frame.Bytes())
		check(t, w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Unix(1, 0), CaptureLength: size, Length: size}, frame.Bytes()))
	}
	path := filepath.Join(dir, "in.pcap")
	check(t, os.WriteFile(path, file.Bytes(), 0o644))
	return path
}

// checkReplay replays a capture with the installed example. The command weir must see dir at the same path.
func checkReplay(t *testing.T, dir string, weir ...string) {
	t.Helper()
	in, out := writeCapture(t, dir), filepath.Join(dir, "out.pcap")
	text := run(t, weir[0], append(weir[1:], "replay", "-c", exampleConfig, "--in", in, "--out", out, "--json")...)
	var status report.Status
	check(t, json.Unmarshal([]byte(text), &status))
	if b := status.Services[0].Backends; status.Packets.Forwarded != capturedFlows || b[0].Packets == 0 || b[1].Packets <= b[0].Packets {
		t.Errorf("want %d packets forwarded, split 1:2; got %s", capturedFlows, text)
	}
	if sent, received := len(read(t, out)), len(read(t, in)); sent != received {
		t.Errorf("%d bytes in, %d out", received, sent)
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in\n%s", part, text)
		}
	}
}
