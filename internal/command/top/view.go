package top

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	tea "charm.land/bubbletea/v2"
	"github.com/charmbracelet/x/ansi"

	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

// These are not Lip Gloss styles because that package runs tmux as it loads, in every command.
var (
	bold    = ansi.Style{}.Bold()
	heading = ansi.Style{}.Reverse(true)
	alarm   = ansi.Style{}.ForegroundColor(ansi.Red)
	caution = ansi.Style{}.ForegroundColor(ansi.Yellow)
)

const (
	summaryLines = 7
	// The summary shrinks until this many rows fit.
	minRows = 3
)

func (s *screen) summaryHeight() int { return min(max(s.height-2-minRows, 0), summaryLines) }

// visibleRows is how many rows fit between the table's heading and the footer.
func (s *screen) visibleRows() int { return max(s.height-s.summaryHeight()-2, 1) }

func (s *screen) View() tea.View {
	var lines []string
	if s.rates != nil {
		t := newTable(s.rows, s.width)
		lines = append(summary(s.rates)[:s.summaryHeight()], heading.Styled(pad(t.heading(), s.width)))
		for _, r := range s.rows[s.first:min(s.first+s.visibleRows(), len(s.rows))] {
			lines = append(lines, t.line(r))
		}
	}
	body := make([]string, max(s.height, 1))
	copy(body, lines)
	body[len(body)-1] = s.footer()
	for i, line := range body {
		body[i] = ansi.Truncate(line, s.width, "…")
	}
	v := tea.NewView(strings.Join(body, "\n"))
	v.AltScreen = true
	return v
}

func (s *screen) footer() string {
	switch {
	case s.problem != nil:
		return alarm.Styled("q quit  STALE: " + escape.Text(s.problem.Error()))
	case s.rates == nil:
		return "q quit  measuring…"
	case len(s.rows) <= s.visibleRows():
		return "q quit"
	}
	return fmt.Sprintf("q quit  %d-%d of %d in %s  ↑ ↓ PgUp PgDn Home End",
		s.first+1, s.first+s.visibleRows(), len(s.rows), escape.Text(s.rows[s.first].service.Name))
}

func summary(r *rates) []string {
	p, l := r.Packets, r.Lookups
	loads := make([]string, len(r.Load))
	for i, load := range r.Load {
		loads[i] = level(load)
	}
	fullNAT := ""
	if r.Fill.FullNAT > 0 {
		fullNAT = level(r.Fill.FullNAT) + " fullnat, "
	}
	return []string{
		fmt.Sprintf("packets/s  %s received, %s forwarded, %s to the kernel, %s dropped", short(p.Received), short(p.Forwarded), short(p.ToKernel), short(p.Dropped)),
		"drops/s    " + drops(r),
		"backends   " + states(r.Services),
		"lcores     " + strings.Join(loads, " "),
		fmt.Sprintf("tables     %s recent, %s established, %s%s evicted/s%s", level(r.Fill.Recent), level(r.Fill.Established), fullNAT, short(r.Evicted), kinds(r.Services)),
		"changes    " + verdict(r.Risk),
		fmt.Sprintf("lookups/s  %s recent, %s EFD, %s HRW", short(l.Recent), short(l.EFD), short(l.HRW)),
	}
}

// kinds says what the tables hold, the most valuable first.
func kinds(services []serviceRates) string {
	var parts []string
	for k, kind := range slices.Backward(report.Kinds[:]) {
		var n uint64
		for i := range services {
			n += services[i].Tables.Recent.List()[k] + services[i].Tables.Established.List()[k] + services[i].Tables.FullNAT.List()[k]
		}
		if n > 0 {
			parts = append(parts, short(float64(n))+" "+kind)
		}
	}
	if len(parts) == 0 {
		return ""
	}
	return "; " + strings.Join(parts, ", ")
}

// verdict puts the fix first, where a narrow terminal still shows it.
func verdict(r report.Risk) string {
	switch r.Level {
	case report.SeriousRisk:
		return alarm.Styled(escape.Text("AT RISK, " + r.Fix + ": " + r.Message))
	case report.MinorRisk:
		return caution.Styled(escape.Text(r.String()))
	}
	return escape.Text(cmp.Or(r.Message, "unknown"))
}

// drops puts the most frequent first, where a narrow terminal still shows it.
func drops(r *rates) string {
	var parts []string
	if r.Packets.Missed > 0 {
		parts = append(parts, short(r.Packets.Missed)+" missed by the ports")
	}
	for _, reason := range slices.SortedFunc(maps.Keys(r.Drops), func(a, b string) int {
		return cmp.Or(cmp.Compare(r.Drops[b], r.Drops[a]), cmp.Compare(a, b))
	}) {
		if rate := r.Drops[reason]; rate > 0 {
			parts = append(parts, short(rate)+" "+escape.Text(reason))
		}
	}
	if len(parts) == 0 {
		return "none"
	}
	return caution.Styled(strings.Join(parts, ", "))
}

func states(services []serviceRates) string {
	counts := map[string]int{}
	for _, s := range services {
		for i := range s.Backends {
			counts[s.Backends[i].condition()]++
		}
	}
	var parts []string
	for _, state := range slices.Sorted(maps.Keys(counts)) {
		parts = append(parts, paint(state, fmt.Sprintf("%d %s", counts[state], escape.Text(state))))
	}
	return strings.Join(parts, ", ")
}

func (b *backendRates) condition() string { return report.Condition(b.State, b.Health, b.Reachable) }

func paint(condition, text string) string {
	switch condition {
	case "up":
		return text
	case "down", "unreachable":
		return alarm.Styled(text)
	}
	return caution.Styled(text)
}

func percent(fraction float64) string {
	if fraction > 0 && fraction < 0.01 { // the shares of a large pool
		return fmt.Sprintf("%.3f%%", 100*fraction)
	}
	return fmt.Sprintf("%.1f%%", 100*fraction)
}

func level(fraction float64) string {
	text := fmt.Sprintf("%.0f%%", 100*fraction)
	if fraction >= 0.8 {
		return alarm.Styled(text)
	}
	return text
}

// short gives three digits and an SI prefix.
func short(n float64) string {
	prefixes := []string{"", "k", "M", "G", "T", "P"}
	for n >= 999.5 && len(prefixes) > 1 {
		n, prefixes = n/1000, prefixes[1:]
	}
	return fmt.Sprintf("%.3g%s", n, prefixes[0])
}
