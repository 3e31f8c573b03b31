// Package restart measures how long the real binary takes to forward again.
package restart

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/weir-lb/weir/internal/control/state"
	"github.com/weir-lb/weir/internal/packet/flows"
	"github.com/weir-lb/weir/internal/packet/wire"
	"github.com/weir-lb/weir/internal/server/admin"
)

const million = 1_000_000

// Backend a takes no new flows, so only a restored flow can reach it.
const config = `
ports: [{vdev: "net_pcap0,rx_pcap=%[1]s/in.pcap,tx_pcap=%[1]s/out.pcap", mac: "02:00:00:00:00:02", addresses: [192.0.2.2/24]}]
admin: {socket: %[1]s/sock}
state_dir: %[1]s/state
services:
  - name: web
    vip: 198.51.100.1
    port: 80
    backends:
      - {name: a, address: 192.0.2.11, mac: "02:00:00:00:00:11", weight: 0}
      - {name: b, address: 192.0.2.12, mac: "02:00:00:00:00:12"}
`

var vip = netip.MustParseAddr("198.51.100.1")

func check(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func writeState(b *testing.B, path string) {
	records := make([]flows.Record, million)
	for i := range records {
		records[i] = flows.Record{Client: wire.Addr4([]byte{203, 0, 113, byte(i)}), ClientPort: uint16(1024 + i>>8), Port: 80}
	}
	dir, err := state.Open(path)
	check(b, err)
	_, err = dir.SaveFlows(func(visit func([]flows.Place, []flows.Record) bool) bool {
		return visit([]flows.Place{{VIP: vip, Protocol: wire.TCP, Service: "web", Backend: "a"}}, records)
	}, state.All)
	check(b, errors.Join(err, dir.Close()))
}

// writeCapture writes one packet of one of the saved flows.
func writeCapture(b *testing.B, path string) {
	ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolTCP, SrcIP: net.IP{203, 0, 113, 7}, DstIP: vip.AsSlice()}
	link := &layers.Ethernet{SrcMAC: []byte{2, 0, 0, 0, 0, 1}, DstMAC: []byte{2, 0, 0, 0, 0, 2}, EthernetType: layers.EthernetTypeIPv4}
	tcp, frame := &layers.TCP{SrcPort: 2000, DstPort: 80, ACK: true}, gopacket.NewSerializeBuffer()
	check(b, tcp.SetNetworkLayerForChecksum(ip))
	check(b, gopacket.SerializeLayers(frame, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, link, ip, tcp))
	var file bytes.Buffer
	w, n := pcapgo.NewWriter(&file), len(frame.Bytes())
	check(b, w.WriteFileHeader(1<<16, layers.LinkTypeEthernet))
	check(b, w.WritePacket(gopacket.CaptureInfo{CaptureLength: n, Length: n}, frame.Bytes()))
	check(b, os.WriteFile(path, file.Bytes(), 0o600))
}

// start returns once weir has forwarded the packet by a restored flow.
func start(b *testing.B, dir string) *exec.Cmd {
	cmd := exec.CommandContext(b.Context(), filepath.Join(dir, "weir"), "run", "-c", filepath.Join(dir, "weir.yaml"), "--log-level", "warn")
	cmd.Stderr = os.Stderr
	check(b, cmd.Start())
	client := admin.NewClient(filepath.Join(dir, "sock"))
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(5 * time.Millisecond) {
		s, err := client.Status(b.Context())
		switch {
		case err == nil && s.Packets.Forwarded > 0:
			if s.Flows.Established != million || s.Services[0].Backends[0].Packets != 1 {
				b.Fatalf("flows %+v, backends %+v", s.Flows, s.Services[0].Backends)
			}
			return cmd
		case time.Now().After(deadline):
			b.Fatalf("nothing was forwarded: %v, drops %v", err, s.Drops)
		}
	}
}

func stop(b *testing.B, cmd *exec.Cmd) {
	check(b, cmd.Process.Signal(syscall.SIGTERM))
	check(b, cmd.Wait())
}

// BenchmarkRestart is the time from SIGTERM to the next run's first packet, with a million flows.
func BenchmarkRestart(b *testing.B) {
	dir, err := os.MkdirTemp("", "weir") // b.TempDir can be too long for a socket
	check(b, err)
	defer os.RemoveAll(dir)
	provide := exec.Command("go", "build", "-buildvcs=false", "-o", dir, "../../cmd/weir")
	if built := os.Getenv("WEIR_BINARY"); built != "" {
		provide = exec.Command("cp", built, filepath.Join(dir, "weir"))
	}
	if out, err := provide.CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, out)
	}
	check(b, os.WriteFile(filepath.Join(dir, "weir.yaml"), fmt.Appendf(nil, config, dir), 0o600))
	writeState(b, filepath.Join(dir, "state"))
	writeCapture(b, filepath.Join(dir, "in.pcap"))

	running := start(b, dir)
	var stopping, worst, cpu time.Duration
	for b.Loop() {
		began := time.Now()
		stop(b, running)
		stopping += time.Since(began)
		cpu += running.ProcessState.UserTime() + running.ProcessState.SystemTime()
		running = start(b, dir)
		worst = max(worst, time.Since(began))
	}
	stop(b, running)
	b.ReportMetric(stopping.Seconds()/float64(b.N), "s-stopping/op")
	b.ReportMetric(cpu.Seconds()/float64(b.N), "s-cpu/op")
	b.ReportMetric(worst.Seconds(), "s-worst")
}
