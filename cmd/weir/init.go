package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/google/renameio/v2"
	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/internal/command/firstconfig"
	"github.com/weir-lb/weir/internal/escape"
)

func initCommand() *cobra.Command {
	var o firstconfig.Options
	var path string
	var force bool
	cmd := &cobra.Command{
		Use:   "init --vip ADDRESS --backend ADDRESS...",
		Short: "Write a first config",
		Long: `Write a config with one service, and print the next steps.

This host's routes decide the interfaces. weir answers ARP for a VIP on one of their subnets.
The default mode, fullnat, needs no change on the backends, but a free address as its --source.

For a pair of nodes, add --nats. They take turns at a VIP on their subnet, or with --peer both
announce it by BGP. With fullnat, name each node's --source, this node's first.`,
		Example: `  weir init --vip 192.0.2.100 --backend 192.0.2.11,192.0.2.12 --source 192.0.2.121
  weir init --vip 192.0.2.100 --backend a=192.0.2.11,b=192.0.2.12 \
    --source node1=192.0.2.121,node2=192.0.2.122 \
    --nats nats://192.0.2.5:4222 --metrics :9469`,
		Args: cobra.MatchAll(cobra.NoArgs, func(*cobra.Command, []string) error { return o.Check() }),
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			draft, err := firstconfig.Make(&o)
			if err != nil {
				return err
			}
			printWarnings(cmd.ErrOrStderr(), draft.Warnings...)
			if path == "-" {
				_, err = cmd.OutOrStdout().Write(draft.Text)
				return err
			}
			if err := writeConfig(path, draft.Text, force); err != nil {
				return err
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s. Next:\n%s", escape.Text(path), draft.NextSteps(path, path == defaultConfig))
			return err
		}),
	}
	cmd.Flags().SortFlags = false
	draftFlags(cmd, &o)
	cmd.Flags().StringVarP(&path, "config", "c", defaultConfig, "the `FILE` to write, or - to print the config")
	cmd.Flags().BoolVar(&force, "force", false, "replace the file if it exists")
	return cmd
}

func draftFlags(cmd *cobra.Command, o *firstconfig.Options) {
	f := cmd.Flags()
	addressFlag(cmd, &o.VIP, "vip", "the `ADDRESS` that clients connect to")
	f.StringSliceVar(&o.Ports, "port", []string{"80"}, "the service's `PORTS`, such as 80,443 or 8000-8100, or any")
	f.StringSliceVar(&o.Protocols, "protocol", []string{"tcp"}, "the `PROTOCOL`: tcp, udp or tcp,udp")
	f.StringVar(&o.Name, "name", "web", "the service's `NAME`")
	f.StringSliceVar(&o.Backends, "backend", nil, "the servers, each as `[NAME=]ADDRESS[:PORT]`")
	f.StringToStringVar(&o.Weights, "weight", nil, "the weights that are not 1, each as `NAME=WEIGHT`")
	f.Lookup("weight").DefValue = "" // pflag would show an empty list
	f.StringVar(&o.Forward, "forward", "fullnat", "the `MODE`: fullnat, dsr, ipip, gre, gue, vxlan or nat")
	f.StringSliceVar(&o.Sources, "source", nil, "for fullnat, free addresses on the backends' subnet, each as `[NODE=]ADDRESS`")
	f.StringVar(&o.Health, "health", "", "the check's `TYPE`: tcp, http, https, udp, icmp or none (default: tcp, or icmp for UDP or any port)")
	f.StringSliceVar(&o.Interfaces, "interface", nil, "the `NAME` of each interface (default: those towards the backends and the VIP)")
	f.StringVar(&o.Metrics, "metrics", "", "serve metrics on this `ADDRESS:PORT`")
	f.StringSliceVar(&o.NATS, "nats", nil, "form a cluster through the NATS server at this `URL`")
	addressFlag(cmd, &o.Peer, "peer", "announce the VIP to the BGP router at this `ADDRESS`")
	f.Uint32Var(&o.ASN, "asn", 0, "this node's AS `NUMBER`")
	f.Uint32Var(&o.PeerASN, "peer-asn", 0, "the router's AS `NUMBER`")
	addressFlag(cmd, &o.RouterID, "router-id", "this node's BGP `ID` (default: its IPv4 address)")
	f.StringVar(&o.StateDir, "state-dir", "/var/lib/weir", "the `FOLDER` for what outlives a restart")
	for flag, choices := range map[string][]string{
		"protocol": {"tcp", "udp", "tcp,udp"},
		"forward":  {"fullnat", "dsr", "ipip", "gre", "gue", "vxlan", "nat"},
		"health":   {"tcp", "http", "https", "udp", "icmp", "none"},
	} {
		cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)))
	}
}

// writeConfig never leaves half a file, and replaces one only if forced.
func writeConfig(path string, text []byte, force bool) error {
	err := os.MkdirAll(filepath.Dir(path), 0o755)
	if err == nil && force {
		err = replaceFile(path, text)
	} else if err == nil {
		err = createFile(path, text)
	}
	switch {
	case errors.Is(err, fs.ErrExist):
		return fmt.Errorf("%q exists; replace it with --force, or name another file with -c", path)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; use sudo, or name another file with -c", err)
	}
	return err
}

func replaceFile(path string, text []byte) error {
	if old, err := os.Lstat(path); err == nil && !old.Mode().IsRegular() {
		return fmt.Errorf("%q is not a regular file; name another with -c", path)
	}
	return renameio.WriteFile(path, text, 0o644)
}

func createFile(path string, text []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	_, err = file.Write(text)
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
