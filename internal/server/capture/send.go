package capture

import (
	"context"
	"io"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/packet/handle"
)

// pollInterval is the pause after finding no frames.
const pollInterval = 2 * time.Millisecond

// A Stream is a running capture and how to write it.
type Stream struct {
	Source handle.Capture
	// Ports become the file's interfaces.
	Ports []string
	Snap  int
	// Count ends the stream after so many packets, unless it is 0.
	Count uint64
}

type sender struct {
	Stream
	out        *pcapgo.NgWriter
	sent, lost uint64
}

// Send writes pcapng until the count is reached, a write fails or ctx ends. In the last case
// it still writes what has been collected. Each packet's comment is its verdict.
func (s Stream) Send(ctx context.Context, w io.Writer) error {
	to := sender{Stream: s}
	if err := to.begin(w); err != nil {
		return err
	}
	for last := false; !last && !to.complete(); {
		if last = ctx.Err() != nil; last {
			s.Source.Stop()
		}
		n, err := to.drain()
		if err != nil {
			return err
		}
		if n == 0 {
			time.Sleep(pollInterval)
		}
	}
	return nil
}

func (s *sender) complete() bool { return s.Count > 0 && s.sent == s.Count }

func (s *sender) begin(w io.Writer) (err error) {
	for i, name := range s.Ports {
		port := pcapgo.NgInterface{Name: name, LinkType: layers.LinkTypeEthernet, SnapLength: uint32(s.Snap), TimestampResolution: 9}
		if i == 0 {
			s.out, err = pcapgo.NewNgWriterInterface(w, port, pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: "weir"}})
		} else {
			_, err = s.out.AddInterface(port)
		}
		if err != nil {
			return err
		}
	}
	return s.out.Flush()
}

func (s *sender) drain() (n int, err error) {
	n = s.Source.Drain(func(p handle.Captured) {
		if err != nil || s.complete() {
			return
		}
		info := gopacket.CaptureInfo{Timestamp: p.Time, InterfaceIndex: p.Port, CaptureLength: len(p.Frame), Length: p.Length}
		err = s.out.WritePacketWithOptions(info, p.Frame, pcapgo.NgPacketOptions{Comments: []string{escape.Text(p.Verdict)}})
		s.sent++
	})
	// Write the running total of lost packets, on the first interface, so that a truncated file has it
	// too. Losses after the requested count do not matter.
	if lost := s.Source.Lost(); err == nil && lost != s.lost && !s.complete() {
		s.lost = lost
		err = s.out.WriteInterfaceStats(0, pcapgo.NgInterfaceStatistics{LastUpdate: time.Now(), PacketsReceived: pcapgo.NgNoValue64, PacketsDropped: lost})
	}
	if err != nil {
		return n, err
	}
	return n, s.out.Flush()
}
