package main

import (
	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/command/daemon"
)

func runCommand() *cobra.Command {
	var path string
	cmd := &cobra.Command{
		Use:   "run [-c FILE]",
		Short: "Forward traffic",
		Long: `Forward traffic until SIGTERM or SIGINT.

SIGHUP reloads FILE and the files that it includes, all or nothing: a bad file is reported
and the old config keeps running.`,
		Args: cobra.NoArgs,
	}
	configFlag(cmd, &path)
	logs := addLogFlags(cmd, zap.InfoLevel)
	cmd.RunE = action(func(cmd *cobra.Command, _ []string) error {
		return daemon.Run(cmd.Context(), daemon.Options{ConfigPath: path, Log: logs.logger()})
	})
	return cmd
}
