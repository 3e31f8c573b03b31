package replay

import (
	"fmt"
	"io"
	"strings"

	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
)

// WriteOverflow says which services outgrew the flow tables during a replay. It writes nothing if none did.
func WriteOverflow(w io.Writer, s report.Status) error {
	var lines strings.Builder
	for _, service := range s.Services {
		e := service.Flows.Evicted
		evicted := e.HalfOpen + e.Closed + e.Unconfirmed + e.Silent + e.Conversation + e.Client
		if evicted == 0 {
			continue
		}
		fmt.Fprintf(&lines, "  %s: %s, %d of them of conversations", escape.Text(service.Name), render.Count(int(evicted), "eviction"), e.Conversation)
		if kinds := service.Flows.AtRisk; len(kinds) > 0 {
			fmt.Fprintf(&lines, "; a change at the end could break some flows (%s)", strings.Join(kinds, ", "))
		}
		lines.WriteByte('\n')
	}
	if lines.Len() == 0 {
		return nil
	}
	_, err := fmt.Fprintf(w, "\nThe flow tables overflowed, as they would in weir run with one lcore:\n%s"+
		"For more room, raise flows.capacity, flows.recent or the service's max_flows.\n", &lines)
	return err
}
