package replay

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

var be, le = binary.BigEndian, binary.LittleEndian

// The magic numbers of pcap. The modified format has 8 more bytes in each packet's header.
const (
	pcapMicroseconds = 0xa1b2c3d4
	pcapNanoseconds  = 0xa1b23c4d
	pcapModified     = 0xa1b2cd34
)

// pcapReader reads pcap (draft-ietf-opsawg-pcap).
type pcapReader struct {
	source
	order      binary.ByteOrder
	tick       time.Duration
	headerSize int
	snapLength uint32
	link       linkType
}

func newPcapReader(s source) (*pcapReader, error) {
	b, err := s.start(24)
	if err != nil {
		return nil, err
	}
	r := &pcapReader{source: s, order: le, tick: time.Microsecond, headerSize: 16}
	if b[0] == pcapMicroseconds>>24 {
		r.order = be
	}
	switch r.order.Uint32(b) {
	case pcapMicroseconds:
	case pcapNanoseconds:
		r.tick = time.Nanosecond
	case pcapModified:
		r.headerSize += 8
	default:
		return nil, fmt.Errorf("it starts with %x; editcap converts other formats", b[:4])
	}
	r.snapLength, r.link = r.order.Uint32(b[16:]), linkType(r.order.Uint32(b[20:])) // the high bits describe the FCS
	return r, nil
}

func (r *pcapReader) links() []linkType { return []linkType{r.link} }

func (r *pcapReader) next() (record, error) {
	b, err := r.start(r.headerSize)
	if err != nil {
		return record{}, err
	}
	at := time.Unix(int64(r.order.Uint32(b)), int64(r.order.Uint32(b[4:]))*int64(r.tick))
	captured, length := r.order.Uint32(b[8:]), r.order.Uint32(b[12:])
	if captured > longestRecord || captured > max(length, r.snapLength) {
		return record{}, damaged("it claims %d bytes", captured)
	}
	b, err = r.rest(int(captured))
	return record{b, int(max(captured, length)), at, r.link}, err
}

// pcapWriter writes Ethernet frames as pcap. Its first error comes back from every later call.
type pcapWriter struct {
	buffer  *bufio.Writer
	packets *pcapgo.Writer
}

func newPcapWriter(w io.Writer, nanoseconds bool) pcapWriter {
	const snapLength = 1 << 18 // tcpdump's
	buffer := bufio.NewWriterSize(w, bufferSize)
	packets := pcapgo.NewWriter(buffer)
	if nanoseconds {
		packets = pcapgo.NewWriterNanos(buffer)
	}
	_ = packets.WriteFileHeader(snapLength, layers.LinkTypeEthernet) // only fills the buffer
	return pcapWriter{buffer, packets}
}

func (w pcapWriter) write(frame []byte, at time.Time) error { return w.writeCut(frame, len(frame), at) }

// writeCut writes the start of a frame of this length.
func (w pcapWriter) writeCut(start []byte, length int, at time.Time) error {
	return w.packets.WritePacket(gopacket.CaptureInfo{Timestamp: at, CaptureLength: len(start), Length: length}, start)
}

func (w pcapWriter) flush() error { return w.buffer.Flush() }
