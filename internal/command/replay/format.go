package replay

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
)

const (
	bufferSize = 1 << 15
	// longestRecord is libpcap's limit on a block. A greater length is damage, not a cut file.
	longestRecord = 1 << 24
)

var (
	gzipMagic   = []byte{0x1f, 0x8b}
	pcapngMagic = []byte{0x0a, 0x0d, 0x0d, 0x0a}
)

// A record is a packet as the file has it.
type record struct {
	data []byte
	// length is that of data before the snap length cut it.
	length int
	// at is zero if the file gives no time.
	at   time.Time
	link linkType
}

// A packetReader reads one format. These are not pcapgo's readers, which misread some time resolutions
// and refuse files that tcpdump takes.
type packetReader interface {
	// next returns io.EOF at a clean end, and io.ErrUnexpectedEOF if the file is cut.
	// The record's data is valid until the next call.
	next() (record, error)
	// links has the link types of the interfaces that the file describes at this point.
	links() []linkType
}

// readCapture opens a capture in any format that replay takes.
func readCapture(r io.Reader) (packetReader, error) {
	packets, err := readHeader(r)
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, errors.New("too short to be a pcap or pcapng file")
	case err != nil:
		return nil, fmt.Errorf("cannot be read as pcap or pcapng: %w", err)
	}
	return packets, nil
}

func readHeader(r io.Reader) (packetReader, error) {
	buffered := bufio.NewReaderSize(r, bufferSize)
	for range 2 { // a download may have compressed it again
		if startsWith(buffered, gzipMagic) {
			plain, err := gzip.NewReader(buffered)
			if err != nil {
				return nil, err
			}
			buffered = bufio.NewReaderSize(plain, bufferSize)
		}
	}
	if startsWith(buffered, pcapngMagic) {
		return newPcapngReader(source{Reader: buffered})
	}
	return newPcapReader(source{Reader: buffered})
}

func startsWith(r *bufio.Reader, magic []byte) bool {
	start, _ := r.Peek(len(magic)) // the next read meets the error again
	return bytes.Equal(start, magic)
}

// A source hands out a file in pieces. Each is valid until the next is read.
type source struct {
	io.Reader
	piece []byte
}

// start reads the first n bytes of a record, before which the file may end.
func (s *source) start(n int) ([]byte, error) {
	s.piece = slices.Grow(s.piece[:0], n)[:n]
	_, err := io.ReadFull(s, s.piece)
	return s.piece, err
}

// rest reads n more bytes of a record.
func (s *source) rest(n int) ([]byte, error) {
	b, err := s.start(min(n, max(cap(s.piece), bufferSize)))
	for err == nil && len(b) < n { // memory follows the bytes that come, not the length that the file claims
		more := min(n-len(b), len(b))
		b = append(b, make([]byte, more)...)
		_, err = io.ReadFull(s, b[len(b)-more:])
	}
	if s.piece = b; errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return b, err
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("the file is damaged (%s); editcap can copy the packets before this one", fmt.Sprintf(format, args...))
}
