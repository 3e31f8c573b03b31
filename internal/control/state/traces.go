package state

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"

	"github.com/weir-lb/weir/internal/packet/flows"
)

const lineWords = len(flows.TraceLine{})

// SaveTraces replaces the saved traces and returns the size of their file. Nil removes it.
func (d *Dir) SaveTraces(t *flows.Traces) (int64, error) {
	if t == nil {
		return 0, d.traces.remove()
	}
	head, err := json.Marshal(t)
	if err != nil {
		return 0, err
	}
	return d.traces.save(func(out *fileWriter) error {
		out.buffer = appendName(out.buffer, string(head))
		for _, run := range t.Runs {
			for _, table := range run.Tables {
				if err := writeLines(out, table.Lines); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// writeLines reads each word once and from the start of its line, as a table that is in use requires.
func writeLines(out *fileWriter, lines []flows.TraceLine) error {
	out.buffer = binary.AppendUvarint(out.buffer, uint64(len(lines)))
	for i := range lines {
		b, at, used := append(out.buffer, 0), len(out.buffer), 0
		for j := range lineWords {
			word := lines[i][j]
			if b = binary.BigEndian.AppendUint32(b, word); word != 0 {
				used = j + 1
			}
		}
		b[at], out.buffer = byte(used), b[:at+1+4*used]
		if err := out.flushIfFull(); err != nil {
			return err
		}
	}
	return nil
}

// LoadTraces returns the saved traces, or nil if there are none. An error says why the file was set aside.
func (d *Dir) LoadTraces() (t *flows.Traces, err error) {
	err = d.traces.load(func(b *body) (err error) {
		if t, err = decodeTraces(b); err != nil {
			return fmt.Errorf("%w (%w)", errDamaged, err)
		}
		return nil
	})
	return t, err
}

func decodeTraces(b *body) (*flows.Traces, error) {
	head, err := readName(b)
	if err != nil {
		return nil, err
	}
	t := new(flows.Traces)
	if err = json.Unmarshal([]byte(head), t); err != nil {
		return nil, err
	}
	for _, run := range t.Runs {
		for i := range run.Tables {
			if run.Tables[i].Lines, err = readLines(b); err != nil {
				return nil, err
			}
		}
	}
	if err = t.Validate(); err != nil {
		return nil, err
	}
	return t, nil
}

func readLines(b *body) ([]flows.TraceLine, error) {
	n, err := binary.ReadUvarint(b)
	if err != nil || n > uint64(b.size) {
		return nil, io.ErrUnexpectedEOF
	}
	lines := make([]flows.TraceLine, n)
	var words [4 * lineWords]byte
	for i := range lines {
		used, err := b.ReadByte()
		if err != nil {
			return nil, err
		}
		if int(used) > lineWords {
			return nil, fmt.Errorf("a line has %d traces", used)
		}
		if _, err = io.ReadFull(b, words[:4*used]); err != nil {
			return nil, err
		}
		for j := range used {
			lines[i][j] = binary.BigEndian.Uint32(words[4*j:])
		}
	}
	return lines, nil
}
