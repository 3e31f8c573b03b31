package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/server/admin"
)

func lookupCommand() *cobra.Command {
	var (
		socket string
		asJSON bool
		tuple  report.Tuple
	)
	cmd := &cobra.Command{
		Use:   "lookup tcp|udp CLIENT:PORT VIP:PORT",
		Short: "Show where a flow goes, why, and its backup",
		Long:  "Show where a running weir would send the next packet of a flow, why, and its backup. Asking starts no flow.",
		Example: `  weir lookup tcp 203.0.113.7:51000 198.51.100.1:80
  weir lookup udp '[2001:db8::7]:51000' '[2001:db8:f::1]:53'`,
		Args: func(_ *cobra.Command, args []string) (err error) {
			if len(args) != 3 {
				return errors.New("name a protocol, a client and a VIP, as in: tcp 203.0.113.7:51000 198.51.100.1:80")
			}
			tuple, err = admin.ParseTuple(args[0], args[1], args[2])
			return err
		},
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			answer, err := admin.NewClient(socket).Lookup(cmd.Context(), tuple)
			if err != nil {
				return err
			}
			if asJSON {
				return render.JSON(cmd.OutOrStdout(), answer)
			}
			return render.Lookup(cmd.OutOrStdout(), answer)
		}),
	}
	socketFlag(cmd, &socket)
	jsonFlag(cmd, &asJSON)
	return cmd
}
