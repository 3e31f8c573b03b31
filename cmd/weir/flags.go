package main

import (
	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/config"
)

// fileFlag adds a required flag that names a file.
func fileFlag(cmd *cobra.Command, path *string, name, short, usage string, extensions ...string) {
	cmd.Flags().StringVarP(path, name, short, "", usage)
	cobra.CheckErr(cmd.MarkFlagRequired(name))
	cobra.CheckErr(cmd.MarkFlagFilename(name, extensions...))
}

func configFlag(cmd *cobra.Command, path *string) {
	fileFlag(cmd, path, "config", "c", "the config `FILE`", "yaml", "yml", "json")
}

func jsonFlag(cmd *cobra.Command, asJSON *bool) {
	cmd.Flags().BoolVar(asJSON, "json", false, "print JSON")
}

func socketFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVar(path, "socket", config.DefaultSocket, "the `PATH` of the running weir's admin socket")
}
