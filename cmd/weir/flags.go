package main

import (
	"cmp"
	"os"

	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/config"
)

const defaultConfig = "/etc/weir/weir.yaml"

// fileFlag adds a required flag that names a file.
func fileFlag(cmd *cobra.Command, path *string, name, short, usage string, extensions ...string) {
	cmd.Flags().StringVarP(path, name, short, "", usage)
	cobra.CheckErr(cmd.MarkFlagRequired(name))
	cobra.CheckErr(cmd.MarkFlagFilename(name, extensions...))
}

func configFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVarP(path, "config", "c", defaultConfig, "the config `FILE`")
	cobra.CheckErr(cmd.MarkFlagFilename("config", "yaml", "yml", "json"))
}

func jsonFlag(cmd *cobra.Command, asJSON *bool) {
	cmd.Flags().BoolVar(asJSON, "json", false, "print JSON")
}

func socketFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().StringVar(path, "socket", config.DefaultSocket, "the `PATH` of the running weir's admin socket; WEIR_ADMIN_SOCKET replaces the default")
	*path = cmp.Or(os.Getenv("WEIR_ADMIN_SOCKET"), *path)
}
