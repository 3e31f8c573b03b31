package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/command/plan"
	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/server/admin"
)

func planCommand() *cobra.Command {
	var socket string
	var compare, asJSON bool
	cmd := &cobra.Command{
		Use:   "plan [OLD] NEW [--compare]",
		Short: "Show what a config change would move",
		Long: `Show, for each service, every backend's share of new flows under two configs, the fraction
that would move beside the least possible, and where they go. Sampled figures are good to 0.1
percentage points.

With one file, plan asks the running weir. It uses that one's config, WEIR_ variables, overrides
and health, and counts the live flows that a reload would break. It changes nothing.

With two files, it reads only those, and takes every backend as healthy and no weight as overridden.
Pins are listed apart from the figures.`,
		Example: "  weir plan new.yaml\n  weir plan /etc/weir/weir.yaml new.yaml --compare",
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) != 1 && len(args) != 2 {
				return errors.New("name the new config file, or two config files, the old and the new")
			}
			if len(args) == 2 && cmd.Flags().Changed("socket") {
				return errors.New("--socket asks a running weir, so name only the new config file")
			}
			return nil
		},
		ValidArgsFunction: cobra.FixedCompletions([]string{"yaml", "yml", "json"}, cobra.ShellCompDirectiveFilterFileExt),
		RunE: action(func(cmd *cobra.Command, paths []string) error {
			var p report.Plan
			var err error
			if len(paths) == 1 {
				p, err = planLive(cmd.Context(), cmd.ErrOrStderr(), socket, paths[0], compare)
			} else {
				p, err = planFiles(cmd.ErrOrStderr(), paths[0], paths[1], compare)
			}
			if err != nil {
				return err
			}
			if asJSON {
				return render.JSON(cmd.OutOrStdout(), p)
			}
			return render.Plan(cmd.OutOrStdout(), p)
		}),
	}
	cmd.Flags().BoolVar(&compare, "compare", false, "also measure modulo-N, hash-threshold, CARP, a ring and Maglev")
	socketFlag(cmd, &socket)
	jsonFlag(cmd, &asJSON)
	return cmd
}

func planFiles(stderr io.Writer, oldPath, nextPath string, compare bool) (report.Plan, error) {
	old, errOld := load(stderr, oldPath)
	next, errNext := load(stderr, nextPath)
	if err := errors.Join(errOld, errNext); err != nil {
		return report.Plan{}, err
	}
	return plan.Make(old, next, compare)
}

func planLive(ctx context.Context, stderr io.Writer, socket, path string, compare bool) (report.Plan, error) {
	main, included, notes, err := config.ReadFiles(path)
	if printWarnings(stderr, notes.Warnings...); err != nil {
		return report.Plan{}, err
	}
	preview, err := admin.NewClient(socket).Preview(ctx, main, included)
	if errors.Is(err, admin.ErrNotRunning) {
		return report.Plan{}, fmt.Errorf("%w\nTo plan without it, name two config files, the old and the new", err)
	}
	if err != nil {
		return report.Plan{}, err
	}
	return plan.FromPreview(&preview, compare)
}

// load formats its error at once, because describe escapes only one path of a joined error.
func load(stderr io.Writer, path string) (*config.Config, error) {
	cfg, notes, err := config.LoadWithNotes(path)
	if printWarnings(stderr, notes.Warnings...); err != nil {
		return nil, errors.New(describe(err))
	}
	return cfg, nil
}
