package capture

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/gopacket/gopacket/pcapgo"
)

// maxBlock is more than any block that Send writes.
const maxBlock = 1 << 17

// A Summary counts the packets that were received, and those that weir could not keep.
type Summary struct {
	Packets, Lost uint64
}

// Receive copies a stream of Send to file, and gives each packet to show unless that is nil.
// However the stream ends, file gets only whole blocks.
func Receive(stream io.Reader, file io.Writer, show func(Packet) error) (s Summary, err error) {
	source := &blockTee{in: bufio.NewReaderSize(stream, maxBlock), out: bufio.NewWriterSize(file, maxBlock)}
	err = s.read(source, show)
	if err = cmp.Or(source.err, err); errors.Is(err, io.EOF) {
		err = nil
	}
	return s, cmp.Or(source.out.Flush(), err)
}

func (s *Summary) read(source io.Reader, show func(Packet) error) error {
	packets, err := pcapgo.NewNgReader(source, pcapgo.NgReaderOptions{
		StatisticsCallback: func(_ int, stats pcapgo.NgInterfaceStatistics) { s.Lost = stats.PacketsDropped },
	})
	if err != nil {
		return err
	}
	for {
		frame, info, options, err := packets.ReadPacketDataWithOptions()
		if err != nil {
			return err
		}
		if s.Packets++; show == nil {
			continue
		}
		port, err := packets.Interface(info.InterfaceIndex)
		if err != nil {
			return err
		}
		p := Packet{Time: info.Timestamp.Local(), Port: port.Name, Length: info.Length, Verdict: strings.Join(options.Comments, " ")}
		p.decode(frame)
		if err := show(p); err != nil {
			return err
		}
	}
}

// blockTee reads a pcapng stream, and copies each complete block to out.
type blockTee struct {
	in     *bufio.Reader
	out    *bufio.Writer
	unread bytes.Buffer
	err    error
}

func (b *blockTee) Read(p []byte) (int, error) {
	if b.unread.Len() == 0 && b.err == nil {
		b.err = b.next()
	}
	if b.err != nil {
		return 0, b.err
	}
	return b.unread.Read(p)
}

func (b *blockTee) next() error {
	head, err := b.peek(8)
	if err != nil {
		return err
	}
	size := binary.LittleEndian.Uint32(head[4:])
	if size < 12 || size > maxBlock {
		return errors.New("the answer is not a capture; is it weir's socket?")
	}
	block, err := b.peek(int(size))
	if err != nil {
		return err
	}
	b.unread.Write(block)
	if _, err = b.out.Write(block); err == nil {
		_, err = b.in.Discard(len(block))
	}
	return err
}

// peek flushes before it waits, so that a reader of the file sees each packet at once.
func (b *blockTee) peek(n int) ([]byte, error) {
	if b.in.Buffered() < n {
		if err := b.out.Flush(); err != nil {
			return nil, err
		}
	}
	data, err := b.in.Peek(n)
	if errors.Is(err, io.EOF) {
		if len(data) == 0 {
			return nil, io.EOF
		}
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return nil, fmt.Errorf("the capture was cut short: %w; is weir still running?", err)
	}
	return data, nil
}
