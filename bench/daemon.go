package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/weir-lb/weir/internal/server/admin"
	"github.com/weir-lb/weir/test/lab"
)

const loopedFlows = 4096

// tcpFrame is an ACK of the least size.
func tcpFrame(flow int) ([]byte, error) {
	link := &layers.Ethernet{SrcMAC: []byte{2, 0, 0, 0, 0, 1}, DstMAC: []byte{2, 0, 0, 0, 0, 2}, EthernetType: layers.EthernetTypeIPv4}
	ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolTCP, SrcIP: net.IP{203, 0, 113, byte(flow)}, DstIP: lab.VIP4.Addr().AsSlice()}
	tcp, frame := &layers.TCP{SrcPort: layers.TCPPort(32768 + flow>>8), DstPort: 80, ACK: true}, gopacket.NewSerializeBuffer()
	err := errors.Join(tcp.SetNetworkLayerForChecksum(ip),
		gopacket.SerializeLayers(frame, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, link, ip, tcp))
	return frame.Bytes(), err
}

// loopedDevice is a net_pcap that repeats one packet of each flow and discards what is sent.
func (s *session) loopedDevice() (string, error) {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	err := w.WriteFileHeader(1<<16, layers.LinkTypeEthernet)
	for _, flow := range rand.New(rand.NewPCG(1, 1)).Perm(loopedFlows) {
		frame, failure := tcpFrame(flow)
		err = errors.Join(err, failure, w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(frame), Length: len(frame)}, frame))
	}
	name := filepath.Join(s.dir, "flows.pcap")
	return "net_pcap0,rx_pcap=" + name + ",infinite_rx=1", errors.Join(err, os.WriteFile(name, file.Bytes(), 0o600))
}

const daemonConfig = `
dpdk: {lcores: [%d], idle: %s}
admin: {socket: %q}
metrics: {listen: %q}
ports:
  - vdev: %q
    mac: "02:00:00:00:00:02"
    addresses: [192.0.2.2/24]
    gateways: [%s]
services:
  - {name: web, vip: 198.51.100.1, port: 80, forward: %s, backends: [%s]}
`

// A daemon is the real binary.
type daemon struct {
	*admin.Client
	cmd     *exec.Cmd
	metrics string
}

// A path is how packets reach the backends. Without gateways, those are on the link.
type path struct {
	forward  string
	gateways int
}

// yaml returns the items of the config's lists.
func (p path) yaml() (gateways, backends string) {
	for i := range p.gateways {
		gateways += fmt.Sprintf(`{address: 192.0.2.%d, mac: "02:00:00:00:02:%02x"},`, 254-i, i)
	}
	for i := range usual.backends {
		where := fmt.Sprintf("address: 198.18.0.%d", i+1)
		if p.gateways == 0 {
			where = fmt.Sprintf(`address: 192.0.2.%d, mac: "02:00:00:00:01:%02x"`, i+10, i)
		}
		backends += fmt.Sprintf("{name: b%d, %s, weight: %d},", i, where, 1+i%4)
	}
	return gateways, backends
}

// withDaemon runs f once weir has established this many flows from the device.
func (s *session) withDaemon(ctx context.Context, device, idle string, flows uint64, f func(*daemon) (float64, error)) (float64, error) {
	return s.withDaemonOn(ctx, path{"ipip", 1}, device, idle, flows, f)
}

func (s *session) withDaemonOn(ctx context.Context, p path, device, idle string, flows uint64, f func(*daemon) (float64, error)) (float64, error) {
	spare, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	gateways, backends := p.yaml()
	socket, file := filepath.Join(s.dir, "weir.sock"), filepath.Join(s.dir, "weir.yaml")
	config := fmt.Appendf(nil, daemonConfig, s.cpu, idle, socket, spare.Addr(), device, gateways, p.forward, backends)
	if err := errors.Join(spare.Close(), os.WriteFile(file, config, 0o600)); err != nil {
		return 0, err
	}
	d := &daemon{admin.NewClient(socket), exec.CommandContext(ctx, weirBinary, "run", "-c", file), "http://" + spare.Addr().String() + "/metrics"}
	var log bytes.Buffer
	d.cmd.Stderr = &log
	if err := d.cmd.Start(); err != nil {
		return 0, err
	}
	var v float64
	err = lab.Await(ctx, "weir to establish its flows", func() (bool, error) {
		status, err := d.Status(ctx)
		return err == nil && status.Flows.Established >= flows, nil
	})
	if err == nil {
		v, err = f(d)
	}
	if err = errors.Join(err, d.cmd.Process.Signal(os.Interrupt), d.cmd.Wait()); err != nil {
		return 0, fmt.Errorf("%w\n%s", err, &log)
	}
	return v, nil
}
