package main

import (
	"errors"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/command/replay"
)

func replayCommand() *cobra.Command {
	var o replay.Options
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "replay -c FILE --in IN --out OUT [--reload N=FILE]...",
		Short: "Run a capture through the dataplane",
		Long: `Run a capture through the real dataplane, and write what it sends as pcap.

Replay needs no root, huge pages or network, only room in $TMPDIR for a copy of the capture.
It takes the first port's settings and opens no device. All backends count as healthy.
Its flow tables are those of weir run with one lcore, and it says if they overflow.
Time is the capture's, so the same input gives the same output.`,
		Example: "  weir replay -c old.yaml --in traffic.pcapng --out sent.pcap --reload 50000=new.yaml",
		Args:    cobra.NoArgs,
	}
	configFlag(cmd, &o.Config)
	fileFlag(cmd, &o.In, "in", "", "read the capture `IN`: pcap or pcapng, plain or gzipped; - is standard input")
	fileFlag(cmd, &o.Out, "out", "", "write the pcap file `OUT`")
	cmd.Flags().Var((*reloadFlag)(&o.Reloads), "reload", "apply the config FILE after exactly N packets; may be repeated")
	jsonFlag(cmd, &asJSON)
	logs := addLogFlags(cmd, zap.WarnLevel)
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if o.Out == "-" {
			return errors.New("--out needs a file, because the report goes to standard output")
		}
		return nil
	}
	cmd.RunE = action(func(cmd *cobra.Command, _ []string) error {
		o.Log = logs.logger()
		result, err := replay.Run(o)
		if err != nil {
			return err
		}
		out := cmd.OutOrStdout()
		if asJSON {
			return render.JSON(out, result)
		}
		return errors.Join(render.Status(out, result.Status), replay.WriteOverflow(out, result.Status), replay.WriteFindings(out, result.Capture))
	})
	return cmd
}

type reloadFlag []replay.Reload

func (*reloadFlag) String() string { return "" }
func (*reloadFlag) Type() string   { return "N=FILE" }

func (f *reloadFlag) Set(text string) error {
	count, path, _ := strings.Cut(text, "=")
	after, err := strconv.ParseUint(count, 10, 64)
	if err != nil || path == "" {
		return errors.New("expected a number of packets and a config file, as in 1000=new.yaml")
	}
	*f = append(*f, replay.Reload{After: after, Config: path})
	return nil
}
