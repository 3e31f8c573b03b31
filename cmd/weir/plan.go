package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/command/plan"
	"github.com/weir-lb/weir/internal/command/render"
)

func planCommand() *cobra.Command {
	var compare, asJSON bool
	cmd := &cobra.Command{
		Use:   "plan OLD NEW [--compare]",
		Short: "Show what a config change would move",
		Long: `Show, for each service, every backend's share of new flows under two configs, the fraction
that would move beside the least possible, and where they go. Sampled figures are good to 0.1
percentage points.

Plan reads only the two files. It takes every backend as healthy and no weight as overridden,
and lists pins apart from the figures.`,
		Example: "  weir plan /etc/weir/weir.yaml new.yaml --compare",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 2 {
				return errors.New("name two config files, the old and the new")
			}
			return nil
		},
		ValidArgsFunction: cobra.FixedCompletions([]string{"yaml", "yml", "json"}, cobra.ShellCompDirectiveFilterFileExt),
		RunE: action(func(cmd *cobra.Command, paths []string) error {
			old, errOld := load(paths[0])
			next, errNext := load(paths[1])
			if err := errors.Join(errOld, errNext); err != nil {
				return err
			}
			p, err := plan.Make(old, next, compare)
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
	jsonFlag(cmd, &asJSON)
	return cmd
}

// load formats its error at once, because describe escapes only one path of a joined error.
func load(path string) (*config.Config, error) {
	cfg, err := config.Load(path)
	if err != nil {
		return nil, errors.New(describe(err))
	}
	return cfg, nil
}
