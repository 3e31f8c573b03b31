package top

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/charmbracelet/x/ansi"

	"github.com/weir-lb/weir/internal/escape"
)

const (
	leastName = 10
	mostName  = 40
)

type column struct {
	title string
	width int
	// rank is the column's priority when the terminal is too narrow for all.
	rank int
}

// columns is in the order of row.cells.
var columns = [...]column{
	{"STATE", 11, 0}, {"WEIGHT", 6, 6}, {"INTENDED", 8, 2}, {"ACTUAL", 6, 1}, {"FLOWS", 5, 4}, {"PKT/S", 5, 3}, {"BIT/S", 5, 5},
}

func (r row) cells() [len(columns)]string {
	if b := r.backend; b != nil {
		actual := "-"
		if r.service.Flows > 0 {
			actual = percent(b.FlowShare)
		}
		return [...]string{
			escape.Text(b.condition()), short(*cmp.Or(b.EffectiveWeight, &b.Weight)), percent(b.Share), actual,
			short(float64(b.Flows)), short(b.Packets), short(8 * b.Bytes),
		}
	}
	s := r.service
	return [...]string{4: short(float64(s.Flows)), short(s.Packets), short(8 * s.Bytes)}
}

// A table is the columns that fit a terminal.
type table struct {
	nameWidth int
	shown     [len(columns)]bool
}

func newTable(rows []row, width int) table {
	var t table
	left := width - leastName
	for rank := range columns {
		i := slices.IndexFunc(columns[:], func(c column) bool { return c.rank == rank })
		if left < columns[i].width+2 {
			break
		}
		t.shown[i], left = true, left-columns[i].width-2
	}
	longest := 2 * leastName
	for _, r := range rows {
		longest = max(longest, len(r.service.Name))
		if r.backend != nil {
			longest = max(longest, 2+len(r.backend.Name))
		}
	}
	t.nameWidth = min(longest, mostName, leastName+left)
	return t
}

func (t table) heading() string {
	var titles [len(columns)]string
	for i, c := range columns {
		titles[i] = c.title
	}
	return t.join("NAME", titles)
}

func (t table) line(r row) string {
	b := r.backend
	if b == nil {
		return bold.Styled(t.join(escape.Text(r.service.Name), r.cells())) + r.service.remark()
	}
	return paint(b.condition(), t.join("  "+escape.Text(b.Name), r.cells())+strings.TrimRight("  "+escape.Text(b.Cause), " "))
}

// remark is a service's part of the established table, and any trouble that it has there.
func (s *serviceRates) remark() (text string) {
	if len(s.Tables.AtRisk) > 0 {
		text = "  " + caution.Styled("at risk: "+escape.Text(strings.Join(s.Tables.AtRisk, ", ")))
	}
	if share := max(s.Fill.Established, s.Fill.FullNAT); share >= 0.01 {
		text += fmt.Sprintf("  %.0f%% of table", 100*share)
	}
	if p := s.SourcePorts; p != nil && p.Fill() >= 0.01 {
		ports := fmt.Sprintf("%.0f%% of source ports", 100*p.Fill())
		if p.Scarce() {
			ports = caution.Styled(ports)
		}
		text += "  " + ports
	}
	if s.Evicted > 0 {
		text += "  " + short(s.Evicted) + " evicted/s"
	}
	return text
}

func (t table) join(name string, cells [len(columns)]string) string {
	line := pad(ansi.Truncate(name, t.nameWidth, "…"), t.nameWidth)
	for i, cell := range cells {
		if t.shown[i] {
			line += fmt.Sprintf("  %*s", columns[i].width, cell)
		}
	}
	return line
}

func pad(text string, width int) string {
	return text + strings.Repeat(" ", max(width-ansi.StringWidth(text), 0))
}
