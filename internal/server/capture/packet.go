package capture

import (
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/weir-lb/weir/internal/escape"
)

// A Packet is what `weir capture` prints. The JSON names are part of weir's interface.
type Packet struct {
	Time        time.Time `json:"time"`
	Port        string    `json:"port"`
	Protocol    string    `json:"protocol"`
	Source      string    `json:"source"`
	Destination string    `json:"destination"`
	// Flags are TCP's, with tcpdump's letters.
	Flags   string `json:"flags,omitempty"`
	Length  int    `json:"length"`
	Verdict string `json:"verdict"`
}

func (p Packet) String() string {
	flags := ""
	if p.Flags != "" {
		flags = " [" + p.Flags + "]"
	}
	return escape.Text(fmt.Sprintf("%s %s %s %s > %s%s %d bytes, %s",
		p.Time.Format("15:04:05.000000"), p.Port, p.Protocol, p.Source, p.Destination, flags, p.Length, p.Verdict))
}

// decode describes a frame as far as its outermost headers can be read.
func (p *Packet) decode(frame []byte) {
	p.Protocol, p.Source, p.Destination = "ethernet", "?", "?"
	for _, layer := range gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.NoCopy).Layers() {
		if len(layer.LayerContents()) == 0 {
			return // it failed to decode
		}
		name := strings.ToLower(layer.LayerType().String())
		switch l := layer.(type) {
		case *layers.Ethernet:
			p.name(name, l.LinkFlow())
		case gopacket.NetworkLayer:
			if p.Protocol != "ethernet" {
				return // a tunnel
			}
			p.name(name, l.NetworkFlow())
		case gopacket.TransportLayer:
			from, to := l.TransportFlow().Endpoints()
			p.Protocol, p.Source, p.Destination = name, net.JoinHostPort(p.Source, from.String()), net.JoinHostPort(p.Destination, to.String())
			if tcp, ok := l.(*layers.TCP); ok {
				p.Flags = flagLetters(tcp)
			}
			return
		case *layers.ARP:
			p.Protocol, p.Source, p.Destination = name, net.IP(l.SourceProtAddress).String(), net.IP(l.DstProtAddress).String()
		case *layers.ICMPv4, *layers.ICMPv6, *layers.GRE, *gopacket.Fragment:
			p.Protocol = name
			return
		}
	}
}

func (p *Packet) name(protocol string, f gopacket.Flow) {
	p.Protocol, p.Source, p.Destination = protocol, f.Src().String(), f.Dst().String()
}

func flagLetters(tcp *layers.TCP) string {
	var letters []byte
	for i, set := range []bool{tcp.FIN, tcp.SYN, tcp.RST, tcp.PSH, tcp.ACK, tcp.URG, tcp.ECE, tcp.CWR} {
		if set {
			letters = append(letters, "FSRP.UEW"[i])
		}
	}
	return string(letters)
}
