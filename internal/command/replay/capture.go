package replay

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"time"
)

// longestFrame is the most that net_pcap can report. Truncating to it is harmless: such a frame needs two
// mbufs, so the dataplane drops it anyway.
const longestFrame = math.MaxUint16

const stdin = "-"

// A capture is the input, validated and copied to an unlinked file as plain pcap. The copy is needed
// because net_pcap treats damage as end of file, takes no path with a comma, and reads fewer formats.
type capture struct {
	file     *os.File
	packets  uint64
	maxFrame int
	// nanoseconds says that some timestamp is finer than a microsecond.
	nanoseconds bool
}

func loadCapture(path string) (_ *capture, err error) {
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
	c := &capture{file: file}
	if err = os.Remove(file.Name()); err == nil {
		err = c.copyFrom(in)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("capture %q: %w", path, err), file.Close())
	}
	return c, nil
}

func copyError(err error) error {
	return fmt.Errorf("make a working copy: %w; set TMPDIR to a folder with room for one", err)
}

func (c *capture) copyFrom(in io.Reader) error {
	packets, err := readCapture(in)
	if err != nil {
		return err
	}
	out := newPcapWriter(c.file, true)
	last := time.Unix(0, 0)
	for {
		frame, at, err := readPacket(packets)
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return fmt.Errorf("packet %d: %w", c.packets+1, err)
		}
		if !at.IsZero() { // pcapng's simple packets have no time
			last = at
		}
		frame = frame[:min(len(frame), longestFrame)]
		if err := out.write(frame, last); err != nil {
			return copyError(err)
		}
		c.packets++
		c.maxFrame = max(c.maxFrame, len(frame))
		c.nanoseconds = c.nanoseconds || last.Nanosecond()%1000 != 0
	}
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
