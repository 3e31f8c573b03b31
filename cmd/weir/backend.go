package main

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/report"
	"github.com/weir-lb/weir/internal/server/admin"
)

func backendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backend",
		Short: "Add, remove, list, drain, reweight or set up backends",
		Long: `Add, remove, list, drain or reweight backends. Live flows stay where they are;
a command that will break some, such as drain --timeout, says how many.

An override lasts through reloads, and with state_dir through restarts, until it is reset or its
backend leaves the config. An addition or removal lasts likewise, until the config says the same.
In a cluster they all apply to every node.
Put -- before a name that starts with a dash.`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return errors.New("name a command: add, remove, list, weight, drain, reset or setup")
		},
	}
	cmd.AddCommand(addCommand(), removeCommand(), listCommand(), weightCommand(), drainCommand(), resetCommand(), setupCommand())
	return cmd
}

// A backendChange asks weir for a change to the backend that a command names.
type backendChange func(cmd *cobra.Command, client *admin.Client, service, name string) (report.ServiceBackend, error)

// A followUp runs once a change is in force and its warning is shown.
type followUp func(*cobra.Command, *admin.Client, report.ServiceBackend) (report.ServiceBackend, error)

// changeBackend makes cmd carry out a change and print the backend as it then stands. then may be nil.
func changeBackend(cmd *cobra.Command, change backendChange, then followUp) *cobra.Command {
	var socket string
	var asJSON bool
	socketFlag(cmd, &socket)
	jsonFlag(cmd, &asJSON)
	cmd.RunE = action(func(cmd *cobra.Command, args []string) error {
		client := admin.NewClient(socket)
		b, err := change(cmd, client, args[0], args[1])
		printWarnings(cmd.ErrOrStderr(), b.Warning)
		if err == nil && then != nil {
			b, err = then(cmd, client, b)
		}
		switch {
		case err != nil:
			return err
		case asJSON:
			return render.JSON(cmd.OutOrStdout(), b)
		}
		return render.Backend(cmd.OutOrStdout(), b)
	})
	cmd.ValidArgsFunction = completeNames(&socket, 2)
	return cmd
}

// completeNames completes a command's first n arguments.
func completeNames(socket *string, n int) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
		if len(args) >= n {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		status, _ := admin.NewClient(*socket).Status(cmd.Context()) // without weir there is nothing to offer
		return nextNames(status, args), cobra.ShellCompDirectiveNoFileComp
	}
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
	}, nil)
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
	}, nil)
}
