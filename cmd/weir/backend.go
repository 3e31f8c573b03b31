package main

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/server/admin"
)

// drainPoll is how often drain --wait counts the flows.
const drainPoll = 250 * time.Millisecond

func backendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backend",
		Short: "Override a backend's weight, drain it, or undo either",
		Long: `Override a backend's weight, drain it, or undo either. No live flow moves.

An override lasts through reloads, and with state_dir through restarts, until it is reset or its
backend leaves the config. In a cluster it applies to all nodes.
Put -- before a name that starts with a dash.`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return errors.New("name a command: weight, drain or reset") },
	}
	cmd.AddCommand(weightCommand(), drainCommand(), resetCommand())
	return cmd
}

// A backendChange asks weir for a change to the backend that a command names.
type backendChange func(cmd *cobra.Command, client *admin.Client, service, name string) (report.ServiceBackend, error)

// changeBackend makes cmd carry out a change and print the backend as it then stands.
func changeBackend(cmd *cobra.Command, change backendChange) *cobra.Command {
	var socket string
	var asJSON bool
	socketFlag(cmd, &socket)
	jsonFlag(cmd, &asJSON)
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		b, err := change(cmd, admin.NewClient(socket), args[0], args[1])
		if b.Warning != "" {
			cmd.PrintErrln("weir: warning:", escape.Text(b.Warning))
		}
		switch {
		case err != nil:
			return err
		case asJSON:
			return render.JSON(cmd.OutOrStdout(), b)
		}
		return render.Backend(cmd.OutOrStdout(), b)
	})
	cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
		status, _ := admin.NewClient(socket).Status(cmd.Context()) // without weir there is nothing to offer
		return nextNames(status, args), cobra.ShellCompDirectiveNoFileComp
	}
	return cmd
}

// nextNames lists what can follow args: a service, and then one of its backends.
func nextNames(status report.Status, args []string) (names []string) {
	for _, s := range status.Services {
		if len(args) == 0 {
			names = append(names, escape.Text(s.Name))
		} else if len(args) == 1 && args[0] == s.Name {
			for _, b := range s.Backends {
				names = append(names, escape.Text(b.Name))
			}
		}
	}
	return names
}

func weightCommand() *cobra.Command {
	var weight float64
	cmd := changeBackend(&cobra.Command{
		Use:     "weight SERVICE NAME WEIGHT",
		Short:   "Override a backend's weight",
		Example: "  weir backend weight web 192.0.2.11 0.5",
		Args: cobra.MatchAll(cobra.ExactArgs(3), func(_ *cobra.Command, args []string) (err error) {
			weight, err = readWeight(args[2])
			return err
		}),
	}, func(cmd *cobra.Command, client *admin.Client, service, name string) (report.ServiceBackend, error) {
		return client.Override(cmd.Context(), service, name, weight)
	})
	cmd.SetFlagErrorFunc(explainNegative)
	return cmd
}

// explainNegative reports a negative weight as one, and not as an unknown flag.
func explainNegative(_ *cobra.Command, err error) error {
	if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok {
		text := "-" + unknown.GetSpecifiedShortnames()
		if _, notNumber := strconv.ParseFloat(text, 64); notNumber == nil {
			_, err = readWeight(text)
			return cmp.Or(err, error(unknown))
		}
	}
	return err
}

func readWeight(text string) (float64, error) {
	weight, err := config.ParseWeight(text)
	if err != nil {
		return 0, fmt.Errorf("the weight %q %w", text, err)
	}
	return weight, nil
}

func resetCommand() *cobra.Command {
	return changeBackend(&cobra.Command{
		Use:   "reset SERVICE NAME",
		Short: "Return a backend to the weight in the config",
		Args:  cobra.ExactArgs(2),
	}, func(cmd *cobra.Command, client *admin.Client, service, name string) (report.ServiceBackend, error) {
		return client.Reset(cmd.Context(), service, name)
	})
}

func drainCommand() *cobra.Command {
	var wait bool
	cmd := changeBackend(&cobra.Command{
		Use:     "drain SERVICE NAME",
		Short:   "Give a backend no new flows, and let it keep those it has",
		Example: "  weir backend drain web 192.0.2.11 --wait",
		Args:    cobra.ExactArgs(2),
	}, func(cmd *cobra.Command, client *admin.Client, service, name string) (report.ServiceBackend, error) {
		b, err := client.Override(cmd.Context(), service, name, 0)
		if err != nil || !wait {
			return b, err
		}
		last, err := awaitDrained(cmd, client, b)
		last.Warning = b.Warning
		return last, err
	})
	cmd.Flags().BoolVar(&wait, "wait", false, "show the flows left, and return when there are none")
	return cmd
}

// awaitDrained reports progress on standard error, which leaves standard output to the result.
func awaitDrained(cmd *cobra.Command, client *admin.Client, b report.ServiceBackend) (_ report.ServiceBackend, err error) {
	for shown := (report.ClusterFlows{}); b.Weight == 0; {
		left := report.ClusterFlows{Flows: b.Flows}
		if b.Cluster != nil {
			left = *b.Cluster
		}
		count := render.Count(int(left.Flows), "flow")
		switch {
		case left == report.ClusterFlows{}:
			return b, nil
		case left == shown:
		case left.Incomplete != "":
			cmd.PrintErrln("at least", count, "left;", escape.Text(left.Incomplete))
		default:
			cmd.PrintErrln(count, "left")
		}
		shown = left
		time.Sleep(drainPoll)
		if b, err = client.Backend(cmd.Context(), b.Service, b.Name); err != nil {
			return b, fmt.Errorf("stopped waiting with %s left: %w", count, err)
		}
	}
	return b, fmt.Errorf("the drain was undone: backend %q of service %q now has weight %g", b.Name, b.Service, b.Weight)
}
