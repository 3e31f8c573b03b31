package main

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/escape"
)

func checkCommand() *cobra.Command {
	var path string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "check [-c FILE]",
		Short: "Validate a config",
		Long: `Validate a config, with the files that it includes and the WEIR_ variables that override its keys.
It touches no device.

With --json, print the config with its defaults filled in, or else its problems: those of the
first file or variable that has any, and the others under "more".`,
		Args: cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			cfg, notes, err := config.LoadWithNotes(path)
			printWarnings(cmd.ErrOrStderr(), notes.Warnings...)
			if asJSON {
				return checkJSON(cmd.OutOrStdout(), cfg, err)
			}
			if err != nil {
				return err
			}
			return summarize(cmd.OutOrStdout(), path, cfg, notes)
		}),
	}
	configFlag(cmd, &path)
	jsonFlag(cmd, &asJSON)
	return cmd
}

func summarize(w io.Writer, path string, cfg *config.Config, notes config.Notes) error {
	var with string
	sources := notes.Variables
	if n := len(notes.Included); n > 0 {
		sources = append([]string{render.Count(n, "included file")}, sources...)
	}
	if len(sources) > 0 {
		with = " (with " + strings.Join(sources, ", ") + ")"
	}
	backends := 0
	for _, service := range cfg.Services {
		backends += len(service.Backends)
	}
	_, err := fmt.Fprintf(w, "%s is valid: %s, %s, %s%s\n", escape.Text(path),
		render.Count(len(cfg.Ports), "port"), render.Count(len(cfg.Services), "service"), render.Count(backends, "backend"), with)
	return err
}

func checkJSON(w io.Writer, cfg *config.Config, err error) error {
	if err == nil {
		return render.JSON(w, cfg)
	}
	if problems, ok := errors.AsType[*config.Error](err); ok {
		return errors.Join(err, render.JSON(w, problems))
	}
	return err
}
