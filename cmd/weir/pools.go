package main

import (
	"fmt"
	"net/netip"

	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/packet/placement"
	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/server/admin"
)

func addCommand() *cobra.Command {
	var b admin.NewBackend
	var weight, mac string
	cmd := changePool(&cobra.Command{
		Use:   "add SERVICE ADDRESS",
		Short: "Add a backend to a service, without editing the config",
		Long: `Add a backend to a service, or bring back one that was removed. With nat and fullnat, ADDRESS may have a port.
It must pass the checks that a backend in the config does. The command is safe to repeat.`,
		Example: "  weir backend add web 192.0.2.13 --name c --weight 2",
		Args: cobra.MatchAll(cobra.ExactArgs(2), func(cmd *cobra.Command, args []string) (err error) {
			if b.Address, b.Port, err = readServer(args[1]); err != nil {
				return err
			}
			if cmd.Flags().Changed("mac") {
				if err := b.MAC.UnmarshalText([]byte(mac)); err != nil {
					return fmt.Errorf("--mac %q %w", mac, err)
				}
			}
			if cmd.Flags().Changed("weight") {
				b.Weight = new(float64)
				*b.Weight, err = readWeight(weight)
			}
			return err
		}),
	}, 1, func(cmd *cobra.Command, client *admin.Client, args []string) (report.PoolChange, error) {
		return client.AddBackend(cmd.Context(), args[0], b)
	})
	cmd.Flags().StringVar(&b.Name, "name", "", "its `NAME`, by which flows are hashed (default: the address)")
	cmd.Flags().StringVar(&weight, "weight", "", "its `WEIGHT` (default: 1)")
	cmd.Flags().StringVar(&mac, "mac", "", "its `MAC`, if it answers no ARP or neighbour discovery")
	cmd.Flags().StringVar(&b.QUICID, "quic-id", "", "its QUIC server ID, in `HEX`")
	return cmd
}

func readServer(text string) (netip.Addr, uint16, error) {
	if server := placement.ParseServer(text); server.IsValid() {
		return server.Addr(), server.Port(), nil
	}
	return netip.Addr{}, 0, fmt.Errorf("the address %q must be an IP address, such as 192.0.2.13, or with a port 192.0.2.13:8080 or [2001:db8::13]:8080", text)
}

func removeCommand() *cobra.Command {
	return changePool(&cobra.Command{
		Use:   "remove SERVICE NAME",
		Short: "Remove a backend from a service, without editing the config",
		Long: `Remove a backend, whether a command added it or the config has it. That breaks its live flows, and a
warning counts them, so drain it first. The command is safe to repeat, and "weir backend add" undoes it.`,
		Example: "  weir backend drain web c --wait && weir backend remove web c",
		Args:    cobra.ExactArgs(2),
	}, 2, func(cmd *cobra.Command, client *admin.Client, args []string) (report.PoolChange, error) {
		return client.RemoveBackend(cmd.Context(), args[0], args[1])
	})
}

// changePool makes cmd carry out a change and print its outcome. Its first names arguments can be completed.
func changePool(cmd *cobra.Command, names int, change func(*cobra.Command, *admin.Client, []string) (report.PoolChange, error)) *cobra.Command {
	var socket string
	var asJSON bool
	socketFlag(cmd, &socket)
	jsonFlag(cmd, &asJSON)
	cmd.ValidArgsFunction = completeNames(&socket, names)
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		c, err := change(cmd, admin.NewClient(socket), args)
		if err != nil {
			return err
		}
		printWarnings(cmd.ErrOrStderr(), c.Warning)
		if asJSON {
			return render.JSON(cmd.OutOrStdout(), c)
		}
		return render.PoolChange(cmd.OutOrStdout(), c)
	})
	return cmd
}

func listCommand() *cobra.Command {
	var socket string
	var asJSON bool
	cmd := &cobra.Command{
		Use:               "list [SERVICE]",
		Short:             "List the backends, and which of them commands have added or removed",
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: completeNames(&socket, 1),
		RunE: action(func(cmd *cobra.Command, args []string) error {
			listed, err := admin.NewClient(socket).Pools(cmd.Context(), append(args, "")[0])
			switch {
			case err != nil:
				return err
			case asJSON:
				return render.JSON(cmd.OutOrStdout(), listed)
			}
			return render.Pools(cmd.OutOrStdout(), listed)
		}),
	}
	socketFlag(cmd, &socket)
	jsonFlag(cmd, &asJSON)
	return cmd
}
