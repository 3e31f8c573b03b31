package main

import (
	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/server/admin"
)

func flowsCommand() *cobra.Command {
	var (
		socket string
		asJSON bool
		filter admin.FlowFilter
		limit  uint64
	)
	cmd := &cobra.Command{
		Use:   "flows",
		Short: "List a running weir's flows",
		Long: `List a running weir's flows, in no particular order, while it goes on forwarding.

A displaced flow has a backend that a new flow with its addresses and ports would not get.
KIND is what the flow has shown of itself; in a full table, a conversation is the last to go.
Flows that are only in an overflow table cannot be listed.
IDLE is a lower bound for flows in the EFD table.`,
		Example: "  weir flows --service web --backend a --limit 20",
		Args:    cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			list := render.NewFlowsTable(cmd.OutOrStdout())
			if asJSON {
				list = admin.NewFlowsJSON(cmd.OutOrStdout())
			}
			truncated, err := admin.NewClient(socket).Flows(cmd.Context(), filter, limit, list.Add)
			if err == nil {
				err = list.End(truncated)
			}
			if err == nil && truncated && !asJSON {
				cmd.PrintErrf("weir: there are more flows; the list is cut at --limit %d\n", limit)
			}
			return err
		}),
	}
	cmd.Flags().StringVar(&filter.Service, "service", "", "only flows of the service with this `NAME`")
	cmd.Flags().StringVar(&filter.Backend, "backend", "", "only flows of backends with this `NAME`")
	cmd.Flags().Uint64Var(&limit, "limit", 0, "at most `N` flows (default: all)")
	socketFlag(cmd, &socket)
	jsonFlag(cmd, &asJSON)
	return cmd
}
