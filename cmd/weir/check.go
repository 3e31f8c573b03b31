package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/escape"
)

func checkCommand() *cobra.Command {
	var path string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "check -c FILE",
		Short: "Validate a config",
		Long: `Validate a config, touching no device.

With --json, print the config with its defaults filled in, or else its problems.`,
		Args: cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			if asJSON {
				return checkJSON(cmd.OutOrStdout(), path)
			}
			return check(cmd.OutOrStdout(), path)
		}),
	}
	configFlag(cmd, &path)
	jsonFlag(cmd, &asJSON)
	return cmd
}

func check(w io.Writer, path string) error {
	cfg, err := config.Load(path)
	if err != nil {
		return err
	}
	backends := 0
	for _, service := range cfg.Services {
		backends += len(service.Backends)
	}
	_, err = fmt.Fprintf(w, "%s is valid: %s, %s, %s\n", escape.Text(path),
		render.Count(len(cfg.Ports), "port"), render.Count(len(cfg.Services), "service"), render.Count(backends, "backend"))
	return err
}

func checkJSON(w io.Writer, path string) error {
	cfg, err := config.Load(path)
	if err == nil {
		return render.JSON(w, cfg)
	}
	if problems, ok := errors.AsType[*config.Error](err); ok {
		return errors.Join(err, render.JSON(w, problems))
	}
	return err
}
