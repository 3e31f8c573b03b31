package render

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"text/tabwriter"

	"github.com/weir-lb/weir/internal/report"
)

// A FlowList writes flows as they come. It writes nothing before the first call.
type FlowList interface {
	Add(*report.Flow) error
	End(truncated bool) error
}

// flowsJSON is written by hand because a running weir uses it: encoding/json would make garbage
// for each of millions of flows.
type flowsJSON struct {
	to     *bufio.Writer
	line   []byte
	quoted map[string]string
	began  bool
}

const flowsOpening = `{"flows": [`

// NewFlowsJSON writes one JSON object, with a flow to a line.
func NewFlowsJSON(w io.Writer) FlowList {
	return &flowsJSON{to: bufio.NewWriterSize(w, 32<<10), quoted: map[string]string{}}
}

func (l *flowsJSON) Add(f *report.Flow) error {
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
	b = strconv.AppendFloat(append(b, `, "idle_seconds": `...), f.IdleSeconds, 'f', -1, 64)
	l.line = append(strconv.AppendBool(append(b, `, "displaced": `...), f.Displaced), '}')
	_, err := l.to.Write(l.line)
	return err
}

func (l *flowsJSON) text(b []byte, before, text string) []byte {
	quoted, ok := l.quoted[text]
	if !ok {
		plain, _ := json.Marshal(text) // a string always can be
		quoted = Escape(string(plain))
		l.quoted[text] = quoted
	}
	return append(append(b, before...), quoted...)
}

func (l *flowsJSON) End(truncated bool) error {
	if !l.began {
		fmt.Fprint(l.to, flowsOpening)
	}
	fmt.Fprintf(l.to, "\n], \"truncated\": %t}\n", truncated)
	return l.to.Flush()
}

// pageRows is how many rows are aligned together, and so held back.
const pageRows = 1000

type flowsTable struct {
	to    *bufio.Writer
	table *tabwriter.Writer
	rows  int
}

// NewFlowsTable writes a table.
func NewFlowsTable(w io.Writer) FlowList {
	to := bufio.NewWriter(w)
	l := &flowsTable{to: to, table: tabwriter.NewWriter(to, 0, 0, 2, ' ', 0)}
	fmt.Fprintln(l.table, "PROTOCOL\tCLIENT\tVIP\tSERVICE\tBACKEND\tSTATE\tTABLE\tIDLE\tDISPLACED")
	return l
}

func (l *flowsTable) Add(f *report.Flow) error {
	displaced := "no"
	if f.Displaced {
		displaced = "yes"
	}
	fmt.Fprintf(l.table, "%s\t%s\t%s\t%s\t%s\t%s\t%s\t%.0fs\t%s\n", Escape(f.Protocol), f.Client, f.VIP,
		Escape(f.Service), Escape(f.Backend), Escape(f.State), Escape(f.Table), f.IdleSeconds, displaced)
	if l.rows++; l.rows%pageRows == 0 {
		return l.End(false)
	}
	return nil
}

func (l *flowsTable) End(bool) error {
	if err := l.table.Flush(); err != nil {
		return err
	}
	return l.to.Flush()
}
