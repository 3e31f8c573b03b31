package replay

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"time"

	"github.com/weir-lb/weir/config"
)

const stdin = "-"

// A capture is the input, validated and copied to an unlinked file as pcap of Ethernet. The copy is needed
// because net_pcap treats damage as end of file, takes no path with a comma, and reads fewer formats.
type capture struct {
	file *os.File
	// packets counts the input's, and frames the copy's: some are left out, and the longest are split.
	packets, frames uint64
	// framesAt has the number of frames for the first N packets, for each N at which a stage begins.
	framesAt map[uint64]uint64
	maxFrame int
	findings *Findings
	// nanoseconds says that some timestamp is finer than a microsecond.
	nanoseconds bool
}

func loadCapture(path string, stages []stage) (_ *capture, err error) {
	in := os.Stdin
	if path != stdin {
		if in, err = os.Open(path); err != nil {
			return nil, fmt.Errorf("read capture: %w", err)
		}
		defer in.Close()
	}
	file, err := os.CreateTemp("", "weir-replay-")
	if err != nil {
		return nil, copyError(err)
	}
	c := &capture{file: file, framesAt: map[uint64]uint64{}}
	for _, s := range stages {
		c.framesAt[s.After] = 0
	}
	if err = os.Remove(file.Name()); err == nil {
		err = c.copy(file, in, stages[0].config.Ports[0])
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("capture %q: %w", path, err), file.Close())
	}
	return c, nil
}

func copyError(err error) error {
	return fmt.Errorf("make a working copy: %w; set TMPDIR to a folder with room for one", err)
}

func (c *capture) copy(to io.Writer, in io.Reader, port config.Port) error {
	packets, err := readCapture(in)
	if err != nil {
		return err
	}
	out := newPcapWriter(to, true)
	frames := converter{port: port, emit: func(start []byte, length int, at time.Time) error {
		c.frames++
		c.maxFrame = max(c.maxFrame, length)
		c.nanoseconds = c.nanoseconds || at.Nanosecond()%1000 != 0
		return out.writeCut(start, length, at)
	}}
	last := record{at: time.Unix(0, 0)}
	r, err := packets.next()
	for ; err == nil; r, err = packets.next() {
		if r.at.IsZero() { // pcapng's simple packets have no time
			r.at = last.at
		}
		if err := frames.convert(r); err != nil {
			return copyError(err)
		}
		last = r
		c.packets++
		if _, ok := c.framesAt[c.packets]; ok {
			c.framesAt[c.packets] = c.frames
		}
	}
	truncated := errors.Is(err, io.ErrUnexpectedEOF)
	if !truncated && !errors.Is(err, io.EOF) {
		return fmt.Errorf("packet %d: %w", c.packets+1, err)
	}
	if c.frames == 0 && c.packets > 0 {
		return last.link.refusal()
	}
	if links := packets.links(); c.frames == 0 && len(links) > 0 && !slices.ContainsFunc(links, linkType.carriesIP) {
		return links[0].refusal()
	}
	c.findings = frames.findings(truncated)
	if err := out.flush(); err != nil {
		return copyError(err)
	}
	return nil
}

// vdev describes the DPDK device that receives the capture.
func (c *capture) vdev() string {
	return fmt.Sprintf("net_pcap0,rx_pcap=/proc/self/fd/%d", c.file.Fd())
}

// reread starts again from the first packet.
func (c *capture) reread() (packetReader, error) {
	return readCapture(io.NewSectionReader(c.file, 0, math.MaxInt64))
}
