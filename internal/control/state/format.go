package state

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
)

// A file is a magic word, a version, a body, and the CRC-32C of all those.
const (
	flowsMagic       = "weirflow"
	standingsMagic   = "weirstnd"
	tracesMagic      = "weirtrce"
	connectionsMagic = "weirconn"
	directMagic      = "weirdrct"
	poolsMagic       = "weirpool"

	magicSize  = 8
	headerSize = magicSize + 4
	sumSize    = 4
	bufferSize = 256 << 10
)

var (
	// versions has the one that each file is written in. Every earlier one is read too.
	versions = map[string]uint32{flowsMagic: 2, standingsMagic: 1, tracesMagic: 1, connectionsMagic: 1, directMagic: 1, poolsMagic: 1}

	castagnoli = crc32.MakeTable(crc32.Castagnoli)

	errDamaged = errors.New("the file is corrupt or truncated")
)

// A newerError says that a later release wrote a file.
type newerError struct{ version, known uint32 }

func (e newerError) Error() string {
	return fmt.Sprintf("a newer weir wrote it, in format %d, and this one reads up to %d", e.version, e.known)
}

// A fileWriter adds the header and checksum. Callers append to buffer, and call flushIfFull now and then.
type fileWriter struct {
	buffer []byte
	to     io.Writer
	sum    uint32
	size   int64
}

func (s *fileWriter) begin(to io.Writer, magic string) {
	*s = fileWriter{buffer: binary.BigEndian.AppendUint32(append(s.buffer[:0], magic...), versions[magic]), to: to}
}

func (s *fileWriter) flushIfFull() error {
	if len(s.buffer) < bufferSize {
		return nil
	}
	s.sum = crc32.Update(s.sum, castagnoli, s.buffer)
	return s.flush()
}

func (s *fileWriter) end() error {
	s.buffer = binary.BigEndian.AppendUint32(s.buffer, crc32.Update(s.sum, castagnoli, s.buffer))
	return s.flush()
}

func (s *fileWriter) flush() error {
	n, err := s.to.Write(s.buffer)
	s.buffer, s.size = s.buffer[:0], s.size+int64(n)
	return err
}

// A body is what lies between a file's header and its checksum.
type body struct {
	*bufio.Reader
	size    int64
	version uint32
}

// verify checks the whole file before any of it is decoded. It checks the checksum before the
// version, so that a damaged version does not pass for a newer one.
func verify(in io.ReaderAt, size int64, magic string) (*body, error) {
	if size < headerSize+sumSize {
		return nil, fmt.Errorf("%w (it has only %d bytes)", errDamaged, size)
	}
	var header [headerSize]byte
	var trailer [sumSize]byte
	sum := crc32.New(castagnoli)
	_, headerErr := in.ReadAt(header[:], 0)
	_, bodyErr := io.Copy(sum, io.NewSectionReader(in, 0, size-sumSize))
	_, trailerErr := io.ReadFull(io.NewSectionReader(in, size-sumSize, sumSize), trailer[:])
	v := binary.BigEndian.Uint32(header[magicSize:])
	switch err := cmp.Or(headerErr, bodyErr, trailerErr); {
	case err != nil:
		return nil, err
	case string(header[:magicSize]) != magic || v == 0:
		return nil, fmt.Errorf("%w (its header is wrong)", errDamaged)
	case sum.Sum32() != binary.BigEndian.Uint32(trailer[:]):
		return nil, fmt.Errorf("%w (its checksum is wrong)", errDamaged)
	case v > versions[magic]:
		return nil, newerError{v, versions[magic]}
	}
	size -= headerSize + sumSize
	return &body{bufio.NewReaderSize(io.NewSectionReader(in, headerSize, size), int(min(size+maxRecord, bufferSize))), size, v}, nil
}
