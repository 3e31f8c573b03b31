package main

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/charmbracelet/x/term"
	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/internal/command/top"
	"github.com/weir-lb/weir/internal/server/admin"
)

// minInterval limits the load on the flow tables, which each status request scans.
const minInterval = 100 * time.Millisecond

func topCommand() *cobra.Command {
	var socket string
	var asJSON bool
	var interval time.Duration
	var count int
	cmd := &cobra.Command{
		Use:   "top",
		Short: "Watch a running weir's rates and backends",
		Long: `Watch a running weir's rates and backends.

INTENDED is the part of new flows that the weights give a backend, and ACTUAL
its part of the live flows. Scroll with the arrows, PgUp, PgDn, Home and End;
q quits. With --json, print a line of rates for each interval instead.`,
		Args: cobra.NoArgs,
		PreRunE: func(*cobra.Command, []string) error {
			if interval < minInterval {
				return fmt.Errorf("--interval must be at least %s", minInterval)
			}
			if count < 0 || count > 0 && !asJSON {
				return errors.New("--count takes a number of lines, and needs --json")
			}
			return nil
		},
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			source := admin.NewClient(socket).Status
			if asJSON {
				return top.Stream(cmd.Context(), cmd.OutOrStdout(), cmd.ErrOrStderr(), source, interval, count)
			}
			if !term.IsTerminal(os.Stdout.Fd()) || os.Getenv("TERM") == "dumb" {
				return errors.New("top needs a terminal; use `weir top --json` or `weir status`, or ssh -t")
			}
			return top.Show(cmd.Context(), source, interval)
		}),
	}
	socketFlag(cmd, &socket)
	jsonFlag(cmd, &asJSON)
	cmd.Flags().DurationVar(&interval, "interval", time.Second, "the `TIME` between readings")
	cmd.Flags().IntVar(&count, "count", 0, "with --json, stop after `N` lines")
	return cmd
}
