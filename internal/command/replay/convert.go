package replay

import (
	"bytes"
	"cmp"
	"math"
	"time"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/device/dpdk"
	"github.com/weir-lb/weir/internal/packet/route"
	"github.com/weir-lb/weir/internal/packet/wire"
)

// longestFrame is the most that net_pcap can report. Truncating to it is harmless: such a frame needs two
// mbufs, so the dataplane drops it anyway.
const longestFrame = math.MaxUint16

// A converter turns a capture's records into the frames that a port would have received.
type converter struct {
	port config.Port
	// emit gets the start of a frame, whose other bytes are zeros.
	emit func(start []byte, length int, at time.Time) error

	frame      frame
	duplicates duplicates
	found      Findings
	// strangers counts the frames that the port does not take, by their tags. taken says that it took some.
	strangers map[tags]uint64
	taken     bool
}

func (c *converter) convert(r record) error {
	l, f := links[r.link], &c.frame
	if l.read == nil {
		c.found.OtherLinks++
		return nil
	}
	h := l.header(r.data)
	f.load(r, h, c.port.VLAN)
	if !f.tags.takenBy(c.port.VLAN) {
		c.countStranger()
	} else if f.l3 != 0 {
		if c.taken = true; h.tap.known && c.duplicates.has(f.ip(), h.tap, r.at) {
			c.found.Duplicates++
			return nil
		}
	}
	cut := len(f.b) < f.length && len(r.data) < r.length
	repaired := f.repair(cmp.Or(c.port.MTU, route.DefaultMTU))
	if cut || repaired.filled {
		c.found.Cut++
		if !repaired.valid && f.mayBeIP() {
			c.found.Unplaced++
		}
	}
	if repaired.merged {
		c.found.Merged++
	}
	if repaired.valid && !h.ethernet {
		f.resize(max(len(f.b), shortestFrame))
	}
	if !repaired.merged || f.l3+len(repaired.packet.IP) <= dpdk.MaxFrame {
		return c.write(f.b, repaired.filled, r.at)
	}
	for piece := range f.pieces(&repaired.packet) {
		if err := c.write(piece, repaired.filled, r.at); err != nil {
			return err
		}
	}
	return nil
}

// write leaves out a frame's filler, so that the copy of a cut capture is as small as the capture.
func (c *converter) write(b []byte, filled bool, at time.Time) error {
	b = b[:min(len(b), longestFrame)]
	if filled && len(b) <= dpdk.MaxFrame {
		return c.emit(bytes.TrimRight(b, "\x00"), len(b), at)
	}
	return c.emit(b, len(b), at)
}

func (c *converter) countStranger() {
	t := c.frame.tags
	if t.outer == 0 && t.n <= 1 && !t.provider { // a tag with only a priority is as good as none
		if t = (tags{}); c.frame.l3 == 0 {
			return
		}
	}
	if t.n > 1 {
		t.n, t.provider = 2, false
	}
	if c.strangers == nil {
		c.strangers = map[tags]uint64{}
	}
	c.strangers[t]++
}

// mayBeIP reports whether the frame is IP, or too short to tell.
func (f *frame) mayBeIP() bool {
	at := wire.EthernetType + f.tags.n*wire.VLANTagSize
	return at+wire.VLANTagSize > len(f.b) || be.Uint16(f.b[at:]) == wire.TypeIPv4 || be.Uint16(f.b[at:]) == wire.TypeIPv6
}

// findings is nil if there are none.
func (c *converter) findings(truncated bool) *Findings {
	if c.taken {
		delete(c.strangers, tags{}) // a trunk's untagged frames are no surprise
	}
	f := c.found
	f.Truncated, f.Tagged = truncated, describeTags(c.strangers)
	if !truncated && f.Cut+f.Merged+f.Duplicates+f.OtherLinks == 0 && f.Tagged == nil {
		return nil
	}
	return &f
}
