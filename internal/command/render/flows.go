package render

import (
	"bufio"
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

// A FlowList writes flows as they come. It writes nothing before the first call.
type FlowList interface {
	Add(*report.Flow) error
	End(truncated bool) error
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
	fmt.Fprintln(l.table, "PROTOCOL\tCLIENT\tVIP\tSERVICE\tBACKEND\tSTATE\tTABLE\tIDLE\tDISPLACED\tKIND")
	return l
}

func (l *flowsTable) Add(f *report.Flow) error {
	displaced := "no"
	if f.Displaced {
		displaced = "yes"
	}
	fmt.Fprintf(l.table, "%s\t%s\t%s\t%s\t%s\t%s\t%s\t%.0fs\t%s\t%s\n", escape.Text(f.Protocol), f.Client, f.VIP,
		escape.Text(f.Service), escape.Text(f.Backend), escape.Text(f.State), escape.Text(f.Table), f.IdleSeconds, displaced, escape.Text(f.Kind))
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
