// Command weir is a layer-4 load balancer on DPDK. This package only parses arguments and prints results.
// The work is done in internal/command.
package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/internal/escape"
)

const (
	exitFailed = 1
	exitUsage  = 2
)

func main() {
	cmd, err := rootCommand().ExecuteC()
	if err == nil {
		return
	}
	fmt.Fprintln(os.Stderr, "weir:", describe(err))
	if _, ok := errors.AsType[failure](err); ok {
		os.Exit(exitFailed)
	}
	fmt.Fprintf(os.Stderr, "See '%s --help'.\n", cmd.CommandPath())
	os.Exit(exitUsage)
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "weir",
		Short:         "A layer-4 load balancer on DPDK",
		Long:          "weir is a layer-4 load balancer on DPDK.\n\nExit status: 0 done, 1 failed, 2 wrong usage.",
		Version:       thisBuild().String(),
		SilenceErrors: true,
		SilenceUsage:  true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cmd.PrintErrln(cmd.UsageString())
			return errors.New("name a command")
		},
	}
	root.SetVersionTemplate("weir {{.Version}}\n")
	root.AddCommand(
		initCommand(), runCommand(), checkCommand(), planCommand(), replayCommand(), doctorCommand(),
		statusCommand(), topCommand(), lookupCommand(), flowsCommand(), captureCommand(),
		reloadCommand(), backendCommand(), versionCommand(), completionCommand(), manCommand(),
	)
	root.InitDefaultHelpCmd()
	if help, _, err := root.Find([]string{"help"}); err == nil {
		help.Args = knownTopic
	}
	return root
}

// knownTopic treats help on an unknown command as a usage error.
func knownTopic(help *cobra.Command, topic []string) error {
	_, _, err := help.Root().Find(topic)
	return err
}

// A failure is an error from running a command. Any other error is a usage error.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

// action wraps a command's body, and marks its errors as failures.
func action(work func(*cobra.Command, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		if err := work(cmd, args); err != nil {
			return failure{err}
		}
		return nil
	}
}

// describe formats an error for the terminal. It keeps the error's own newlines, and escapes those in a
// file name.
func describe(err error) string {
	text := err.Error()
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		text = strings.ReplaceAll(text, e.Path, escape.Text(e.Path))
	}
	return escape.TextExcept(strings.TrimSpace(text), "\n\t")
}
