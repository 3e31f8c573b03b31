package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/command/doctor"
	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/server/admin"
)

func doctorCommand() *cobra.Command {
	var path string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "doctor [-c FILE]",
		Short: "Find what on this host stands in weir's way",
		Long: `Find what on this host stands in weir's way, and print the fix for each thing.

It changes nothing and needs no root. With a config it also checks the ports.
The exit status is 1 if a check fails; a warning leaves it at 0.`,
		Args: cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			o, err := doctorOptions(cmd.Context(), path)
			if err != nil {
				return err
			}
			return printFindings(cmd.OutOrStdout(), doctor.Examine(o), asJSON)
		}),
	}
	cmd.Flags().StringVarP(&path, "config", "c", "", "the config `FILE` to check the host for")
	cobra.CheckErr(cmd.MarkFlagFilename("config", "yaml", "yml", "json"))
	jsonFlag(cmd, &asJSON)
	return cmd
}

func doctorOptions(ctx context.Context, path string) (o doctor.Options, err error) {
	if path == "" {
		return o, nil
	}
	if o.Config, err = config.Load(path); err != nil {
		return o, err
	}
	_, err = admin.NewClient(o.Config.Admin.Socket).Status(ctx)
	o.Running = err == nil || errors.Is(err, fs.ErrPermission)
	return o, nil
}

func printFindings(w io.Writer, r doctor.Report, asJSON bool) (err error) {
	if asJSON {
		err = render.JSON(w, r)
	} else {
		err = r.Write(w)
	}
	if err == nil && r.Failures > 0 {
		err = fmt.Errorf("%s failed", render.Count(r.Failures, "check"))
	}
	return err
}
