package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/weir-lb/weir/config"
)

// manCommand prints weir(1) for `make install`: one page for all the commands.
func manCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "man",
		Hidden: true,
		Args:   cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			var page strings.Builder
			root := cmd.Root()
			fmt.Fprintf(&page, manHead, roff(thisBuild().Version), roff(root.Short), paragraphs(root.Long))
			manSections(&page, root)
			fmt.Fprintf(&page, manTail, config.DefaultSocket)
			_, err := io.WriteString(cmd.OutOrStdout(), page.String())
			return err
		}),
	}
}

const manHead = `.TH WEIR 1 "" "weir %s"
.nh
.ad l
.SH NAME
weir \- %s
.SH SYNOPSIS
.B weir
.IR COMMAND " [flags]"
.SH DESCRIPTION
%s
.SH COMMANDS
`

const manTail = `.SH FILES
.TP
.I /etc/weir/weir.yaml
The default config.
.TP
.I /etc/default/weir
Optional WEIR_ variables for weir.service. Each overrides a key, as WEIR_BGP_ROUTER_ID does bgp.router_id.
.TP
.I %s
The default admin socket.
.TP
.IR /usr/share/weir ", " /usr/share/doc/weir
Example configs, their JSON Schema, alert rules, a dashboard and the scripts for bare metal; the manual.
After make install they are under its PREFIX.
`

func manSections(page io.Writer, parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if !cmd.IsAvailableCommand() {
			continue
		}
		fmt.Fprintf(page, ".SS \"%s\"\n", roff(strings.TrimSuffix(cmd.UseLine(), " [flags]")))
		if cmd.Long == "" {
			fmt.Fprintf(page, "%s.\n", roff(cmd.Short))
		} else {
			fmt.Fprintln(page, paragraphs(cmd.Long))
		}
		cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) { manFlag(page, flag) })
		if cmd.Example != "" {
			fmt.Fprintf(page, ".PP\n.EX\n%s\n.EE\n", roff(cmd.Example))
		}
		manSections(page, cmd)
	}
}

func manFlag(page io.Writer, flag *pflag.Flag) {
	if flag.Hidden {
		return
	}
	value, usage := pflag.UnquoteUsage(flag)
	names := "--" + flag.Name
	if flag.Shorthand != "" {
		names = "-" + flag.Shorthand + ", " + names
	}
	switch flag.DefValue {
	case "", "false", "0", "0s", "[]":
	default:
		usage += " (default " + flag.DefValue + ")"
	}
	fmt.Fprintf(page, ".TP\n\\fB%s\\fR \\fI%s\\fR\n%s\n", roff(names), roff(value), roff(usage))
}

// roff escapes text, so that no line of it is taken for a request.
var roff = strings.NewReplacer(`\`, `\e`, "-", `\-`, `"`, `\(dq`, "'", `\(aq`, "`", `\(ga`, "\n.", "\n\\&.").Replace

func paragraphs(text string) string { return strings.ReplaceAll(roff(text), "\n\n", "\n.PP\n") }
