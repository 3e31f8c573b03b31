package test

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/test/lab"
)

var (
	epoch       = time.Unix(1_700_000_000, 0)
	evenWeights = lab.Weights{"a": 1, "b": 1, "c": 1}
)

// replayConfig has one dsr service. A backend's name is one letter, which ends its MAC.
func replayConfig(weights lab.Weights) string {
	var text strings.Builder
	fmt.Fprintf(&text, "ports: [{interface: absent0, mtu: 9000}]\nservices:\n  - name: web\n    vip: %s\n    port: 80\n    backends:\n", lab.VIP4.Addr())
	for _, name := range slices.Sorted(maps.Keys(weights)) {
		fmt.Fprintf(&text, "      - {name: %s, address: 192.0.2.%d, mac: \"02:00:00:00:00:%02[2]x\", weight: %g}\n", name, name[0], weights[name])
	}
	return text.String()
}

func configFile(t *testing.T, weights lab.Weights) string {
	t.Helper()
	return writeFile(t, "weir.yaml", replayConfig(weights))
}

func reloadFlag(after int, path string) string { return fmt.Sprintf("--reload=%d=%s", after, path) }

type packet struct {
	frame []byte
	at    time.Time
}

// Flows are numbered. They differ in sequential addresses and ports, the hardest keys for a hash.
const (
	clients   = 250
	firstPort = 1024
)

func (p packet) flow() int {
	return (int(binary.BigEndian.Uint16(p.frame[34:]))-firstPort)*clients + int(p.frame[29]) - 1
}

func (p packet) backend() string { return string(p.frame[5:6]) }

// A recording is a capture in the making.
type recording struct {
	t       *testing.T
	path    string
	packets int
	now     time.Time
	// pace is the time from one packet to the next.
	pace time.Duration

	file    *bufio.Writer
	writer  *pcapgo.Writer
	scratch gopacket.SerializeBuffer
}

func record(t *testing.T) *recording {
	t.Helper()
	r := &recording{t: t, path: filepath.Join(t.TempDir(), "in.pcap"), now: epoch, pace: 10 * time.Microsecond}
	file := must(os.Create(r.path))(t)
	t.Cleanup(func() { file.Close() })
	r.file, r.scratch = bufio.NewWriterSize(file, 1<<18), gopacket.NewSerializeBuffer()
	r.writer = pcapgo.NewWriterNanos(r.file)
	check(t, r.writer.WriteFileHeader(1<<18, layers.LinkTypeEthernet))
	return r
}

func (r *recording) pause(d time.Duration) { r.now = r.now.Add(d) }

func (r *recording) add(frame []byte) {
	if err := r.writer.WritePacket(packet{frame, r.now}.info(), frame); err != nil {
		r.t.Fatal(err)
	}
	r.packets++
	r.pause(r.pace)
}

func (p packet) info() gopacket.CaptureInfo {
	return gopacket.CaptureInfo{Timestamp: p.at, CaptureLength: len(p.frame), Length: len(p.frame)}
}

// segment builds a packet of a flow to the VIP. It is valid until the next call.
func (r *recording) segment(flow int, tcp layers.TCP, payload int) []byte {
	ethernet := layers.Ethernet{
		SrcMAC: net.HardwareAddr{2, 0, 0, 0, 1, 1}, DstMAC: net.HardwareAddr{2, 0, 0, 0, 1, 2},
		EthernetType: layers.EthernetTypeIPv4,
	}
	ip := layers.IPv4{
		Version: 4, TTL: 64, Flags: layers.IPv4DontFragment, Protocol: layers.IPProtocolTCP,
		SrcIP: net.IP{203, 0, 113, byte(1 + flow%clients)}, DstIP: lab.VIP4.Addr().AsSlice(),
	}
	tcp.SrcPort, tcp.DstPort = layers.TCPPort(firstPort+flow/clients), 80
	err := errors.Join(tcp.SetNetworkLayerForChecksum(&ip),
		gopacket.SerializeLayers(r.scratch, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true},
			&ethernet, &ip, &tcp, make(gopacket.Payload, payload)))
	if err != nil {
		r.t.Fatal(err)
	}
	return r.scratch.Bytes()
}

var (
	syn = layers.TCP{SYN: true}
	ack = layers.TCP{ACK: true}
)

// each adds one packet for each of n flows, starting at first.
func (r *recording) each(first, n int, tcp layers.TCP) {
	for flow := first; flow < first+n; flow++ {
		r.add(r.segment(flow, tcp, 0))
	}
}

// save returns the path of the capture.
func (r *recording) save() string {
	r.t.Helper()
	check(r.t, r.file.Flush())
	return r.path
}

// scan shows each packet of a pcap file to visit, which must not keep its frame.
func scan(t *testing.T, path string, visit func(packet)) {
	t.Helper()
	file := must(os.Open(path))(t)
	defer file.Close()
	reader := must(pcapgo.NewReader(bufio.NewReaderSize(file, 1<<18)))(t)
	for {
		frame, info, err := reader.ZeroCopyReadPacketData()
		if errors.Is(err, io.EOF) {
			return
		}
		if err != nil {
			t.Fatal(err)
		}
		visit(packet{frame, info.Timestamp})
	}
}

func readPackets(t *testing.T, path string) (packets []packet) {
	t.Helper()
	scan(t, path, func(p packet) { packets = append(packets, packet{slices.Clone(p.frame), p.at}) })
	return packets
}

// replay runs a capture that must be accepted, and returns the report and the output's path.
func replay(t *testing.T, config, in string, flags ...string) (report.Status, string) {
	t.Helper()
	out := filepath.Join(t.TempDir(), "out, too.pcap")
	args := append([]string{"replay", "--json", "-c", config, "--in", in, "--out", out}, flags...)
	status := decode[report.Status](t, weir(t, args...).succeeded(t))
	checkAccounts(t, status)
	return status, out
}
