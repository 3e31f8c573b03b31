package main

import (
	"errors"
	"fmt"
	"io"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/command/backendsetup"
	"github.com/weir-lb/weir/internal/server/admin"
)

func setupCommand() *cobra.Command {
	var path, socket string
	var via netip.Addr
	cmd := &cobra.Command{
		Use:   "setup SERVICE NAME",
		Short: "Print the commands that a Linux backend needs",
		Long: `Print the shell commands that a Linux backend needs for its service's forwarding mode.
They are safe to repeat. weir does not run them.

It asks the running weir, and reads ` + defaultConfig + ` if there is none. With -c it reads only that file.`,
		Example: "  weir backend setup web a | ssh root@192.0.2.11 sh -e",
		Args:    cobra.ExactArgs(2),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			cfg, err := configInUse(cmd, path, socket)
			if err != nil {
				return err
			}
			b, err := backendsetup.Find(cfg, args[0], args[1])
			if err != nil {
				return err
			}
			if via.IsValid() {
				b.Via = via
			}
			script, err := b.Script()
			if err == nil {
				_, err = io.WriteString(cmd.OutOrStdout(), script)
			}
			return err
		}),
		ValidArgsFunction: completeNames(&socket, 2),
	}
	cmd.Flags().StringVarP(&path, "config", "c", "", "read this config `FILE`, and ask no running weir")
	cobra.CheckErr(cmd.MarkFlagFilename("config", "yaml", "yml", "json"))
	socketFlag(cmd, &socket)
	cmd.MarkFlagsMutuallyExclusive("config", "socket")
	addressFlag(cmd, &via, "via", "for nat, the `ADDRESS` that replies go through (default: weir's on the backend's subnet)")
	return cmd
}

// configInUse prefers the running weir to the default file, because commands may have added backends to it.
func configInUse(cmd *cobra.Command, path, socket string) (*config.Config, error) {
	if path != "" {
		return load(cmd.ErrOrStderr(), path)
	}
	status, err := admin.NewClient(socket).Status(cmd.Context())
	if err == nil {
		return backendsetup.Running(&status), nil
	}
	if !errors.Is(err, admin.ErrNotRunning) {
		return nil, err
	}
	if !cmd.Flags().Changed("socket") {
		cfg, errFile := load(cmd.ErrOrStderr(), defaultConfig)
		if errFile == nil {
			return cfg, nil
		}
		err = errors.Join(err, errFile)
	}
	return nil, fmt.Errorf("%w\nTo work without it, name a config file with -c", err)
}

// addressFlag adds a flag for one IP address. It refuses a zone, which may be any text.
func addressFlag(cmd *cobra.Command, addr *netip.Addr, name, usage string) {
	cmd.Flags().Func(name, usage, func(text string) error {
		parsed, err := netip.ParseAddr(text)
		if err != nil || parsed.Zone() != "" {
			return errors.New("must be an IP address such as 192.0.2.1 or 2001:db8::1")
		}
		*addr = parsed.Unmap()
		return nil
	})
}
