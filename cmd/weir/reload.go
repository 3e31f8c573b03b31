package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/server/admin"
)

func reloadCommand() *cobra.Command {
	var socket string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Make a running weir apply its config file",
		Long: `Make a running weir read its config file again, as SIGHUP does, and report the outcome.

It applies the whole file or none of it. Flows, health and overrides carry over.
If the file breaks live flows, it is applied all the same, with a warning that counts them.
"weir plan NEW" tells you beforehand.`,
		Args: cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			outcome, err := admin.NewClient(socket).Reload(cmd.Context())
			if err != nil {
				return err
			}
			printWarnings(cmd.ErrOrStderr(), outcome.Warnings...)
			if err := render.ReloadWarnings(cmd.ErrOrStderr(), &outcome.Breakage); err != nil {
				return err
			}
			if asJSON {
				return render.JSON(cmd.OutOrStdout(), outcome)
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), "reloaded")
			return err
		}),
	}
	socketFlag(cmd, &socket)
	jsonFlag(cmd, &asJSON)
	return cmd
}
