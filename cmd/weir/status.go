package main

import (
	"io"

	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/server/admin"
)

func statusCommand() *cobra.Command {
	var socket string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show a running weir's counters and backends",
		Args:  cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			status, err := admin.NewClient(socket).Status(cmd.Context())
			if err != nil {
				return err
			}
			return printStatus(cmd.OutOrStdout(), status, asJSON)
		}),
	}
	socketFlag(cmd, &socket)
	jsonFlag(cmd, &asJSON)
	return cmd
}

func printStatus(w io.Writer, status report.Status, asJSON bool) error {
	if asJSON {
		return render.JSON(w, status)
	}
	return render.Status(w, status)
}
