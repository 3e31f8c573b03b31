package replay

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const bufferSize = 1 << 18

var (
	gzipMagic   = []byte{0x1f, 0x8b}
	pcapngMagic = []byte{0x0a, 0x0d, 0x0d, 0x0a}
)

type packetReader interface {
	gopacket.ZeroCopyPacketDataSource
	LinkType() layers.LinkType
}

// readCapture opens an Ethernet capture in any format that replay takes.
func readCapture(r io.Reader) (packetReader, error) {
	packets, err := readHeader(r)
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, errors.New("too short to be a pcap or pcapng file")
	case err != nil:
		return nil, fmt.Errorf("cannot be read as pcap or pcapng: %w", err)
	case packets.LinkType() != layers.LinkTypeEthernet:
		return nil, fmt.Errorf(`its link type is %d (%s), not Ethernet; capture on one Ethernet interface, not on "any"`,
			int(packets.LinkType()), packets.LinkType())
	}
	return packets, nil
}

func readHeader(r io.Reader) (_ packetReader, err error) {
	defer recoverMalformed(&err)
	buffered := bufio.NewReaderSize(r, bufferSize)
	if startsWith(buffered, gzipMagic) {
		plain, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, err
		}
		buffered = bufio.NewReaderSize(plain, bufferSize)
	}
	if startsWith(buffered, pcapngMagic) {
		return pcapgo.NewNgReader(buffered, pcapgo.NgReaderOptions{ErrorOnMismatchingLinkType: true})
	}
	return pcapgo.NewReader(buffered)
}

func startsWith(r *bufio.Reader, magic []byte) bool {
	start, _ := r.Peek(len(magic)) // the next read meets the error again
	return bytes.Equal(start, magic)
}

// readPacket returns io.EOF only at a clean end. The frame is valid until the next call.
func readPacket(r packetReader) (frame []byte, at time.Time, err error) {
	defer recoverMalformed(&err)
	frame, info, err := r.ZeroCopyReadPacketData()
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, io.EOF) && info.CaptureLength > 0:
		err = errors.New("the file is truncated; editcap can copy the packets before this one")
	case errors.Is(err, pcapgo.ErrNgLinkTypeMismatch):
		err = errors.New("it is from an interface that is not Ethernet; leave that interface out of the capture")
	}
	return frame, info.Timestamp, err
}

// recoverMalformed turns a panic in pcapgo into an error. pcapgo trusts some of a file's fields.
func recoverMalformed(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("the file is damaged (%v)", cause)
	}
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

func (w pcapWriter) write(frame []byte, at time.Time) error {
	return w.packets.WritePacket(gopacket.CaptureInfo{Timestamp: at, CaptureLength: len(frame), Length: len(frame)}, frame)
}

func (w pcapWriter) flush() error { return w.buffer.Flush() }
