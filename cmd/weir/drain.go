package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/server/admin"
)

// drainPoll is how often drain --wait counts the flows.
const drainPoll = 250 * time.Millisecond

func drainCommand() *cobra.Command {
	var wait bool
	var timeout time.Duration
	cmd := changeBackend(&cobra.Command{
		Use:     "drain SERVICE NAME",
		Short:   "Give a backend no new flows, and let it keep those it has",
		Example: "  weir backend drain web 192.0.2.11 --wait --timeout 5m",
		Args: cobra.MatchAll(cobra.ExactArgs(2), func(*cobra.Command, []string) error {
			if timeout < 0 {
				return errors.New("--timeout must not be negative; give a time such as 5m, or 0 to move the flows now")
			}
			return nil
		}),
	}, func(cmd *cobra.Command, client *admin.Client, service, name string) (report.ServiceBackend, error) {
		if cmd.Flags().Changed("timeout") {
			return client.Drain(cmd.Context(), service, name, timeout)
		}
		return client.Override(cmd.Context(), service, name, 0)
	}, func(cmd *cobra.Command, client *admin.Client, b report.ServiceBackend) (report.ServiceBackend, error) {
		if !wait {
			return b, nil
		}
		last, err := awaitDrained(cmd, client, b)
		last.Warning, last.Breaks = b.Warning, b.Breaks
		return last, err
	})
	cmd.Flags().BoolVar(&wait, "wait", false, "show the flows and persistent clients left, and return when there are none")
	cmd.Flags().DurationVar(&timeout, "timeout", 0, "after this time, such as 5m, move the flows that are left (default: never)")
	return cmd
}

// awaitDrained reports progress on standard error, which leaves standard output to the result.
func awaitDrained(cmd *cobra.Command, client *admin.Client, b report.ServiceBackend) (_ report.ServiceBackend, err error) {
	for shownLeft, shownEnd := "", ""; b.Weight == 0; {
		left := report.ClusterFlows{Flows: b.Flows, Clients: b.Clients}
		if b.Cluster != nil {
			left = *b.Cluster
		}
		if left == (report.ClusterFlows{}) {
			return b, nil
		}
		count := render.Load(left.Flows, left.Clients)
		line, end := count+" left", drainEnd(b.Backend)
		if left.Incomplete != "" {
			line = "at least " + line + "; " + escape.Text(left.Incomplete)
		}
		if end != shownEnd {
			cmd.PrintErrln(end)
		}
		if line != shownLeft {
			cmd.PrintErrln(line)
		}
		shownLeft, shownEnd = line, end
		time.Sleep(drainPoll)
		if b, err = client.Backend(cmd.Context(), b.Service, b.Name); err != nil {
			return b, fmt.Errorf("stopped waiting with %s left: %w", count, err)
		}
	}
	return b, fmt.Errorf("the drain was undone: backend %q of service %q now has weight %g", b.Name, b.Service, b.Weight)
}

// drainEnd says what will end the wait.
func drainEnd(b report.Backend) string {
	switch {
	case !b.Deadline.IsZero():
		return render.Deadline(b)
	case b.Clients > 0:
		return "waiting for its flows to end, and then for its clients' persistence to run out; --timeout sets a limit"
	}
	return "waiting for its flows to end; --timeout sets a limit"
}
