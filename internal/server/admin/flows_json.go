package admin

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"strconv"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

// FlowsJSON writes a list of flows as they come. It avoids encoding/json, which would make garbage
// in a running weir for each of millions of flows.
type FlowsJSON struct {
	to     *bufio.Writer
	line   []byte
	quoted map[string]string
	began  bool
}

const flowsOpening = `{"flows": [`

// NewFlowsJSON writes one JSON object, with a flow to a line.
func NewFlowsJSON(w io.Writer) *FlowsJSON {
	return &FlowsJSON{to: bufio.NewWriterSize(w, 32<<10), quoted: map[string]string{}}
}

// Add writes one flow.
func (l *FlowsJSON) Add(f *report.Flow) error {
	b := append(l.line[:0], ',')
	if !l.began {
		b, l.began = append(b[:0], flowsOpening...), true
	}
	b = l.text(b, "\n  {\"protocol\": ", f.Protocol)
	b = f.Client.AppendTo(append(b, `, "client": "`...))
	b = f.VIP.AppendTo(append(b, `", "vip": "`...))
	b = l.text(b, `", "service": `, f.Service)
	b = l.text(b, `, "backend": `, f.Backend)
	b = l.text(b, `, "state": `, f.State)
	b = l.text(b, `, "table": `, f.Table)
	b = l.text(b, `, "kind": `, f.Kind)
	if f.Source.IsValid() {
		b = append(f.Source.AppendTo(append(b, `, "source": "`...)), '"')
	}
	b = strconv.AppendFloat(append(b, `, "idle_seconds": `...), f.IdleSeconds, 'f', -1, 64)
	l.line = append(strconv.AppendBool(append(b, `, "displaced": `...), f.Displaced), '}')
	_, err := l.to.Write(l.line)
	return err
}

func (l *FlowsJSON) text(b []byte, before, text string) []byte {
	quoted, ok := l.quoted[text]
	if !ok {
		plain, _ := json.Marshal(text) // a string always can be
		quoted = escape.Text(string(plain))
		l.quoted[text] = quoted
	}
	return append(append(b, before...), quoted...)
}

// End finishes the object and flushes it.
func (l *FlowsJSON) End(truncated bool) error {
	if !l.began {
		fmt.Fprint(l.to, flowsOpening)
	}
	fmt.Fprintf(l.to, "\n], \"truncated\": %t}\n", truncated)
	return l.to.Flush()
}
