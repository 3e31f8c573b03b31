package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/escape"
	"github.com/weir-lb/weir/internal/server/admin"
	"github.com/weir-lb/weir/internal/server/capture"
)

type captureFlags struct {
	admin.CaptureRequest
	socket, path  string
	print, asJSON bool
}

func captureCommand() *cobra.Command {
	var f captureFlags
	cmd := &cobra.Command{
		Use:   "capture [-w FILE] [FILTER]",
		Short: "Show or save live packets, each with what became of it",
		Long: "Capture shows the packets that a running weir receives and what became of each, or saves them\n" +
			"as pcapng with that verdict as the packet's comment. FILTER is a tcpdump filter. Ctrl-C ends it.",
		Example: "  weir capture --drops\n  weir capture -w web.pcapng -c 1000 tcp port 80\n  weir capture -w - | wireshark -k -i -",
		PreRunE: func(cmd *cobra.Command, _ []string) error { return f.check(cmd) },
		RunE: action(func(cmd *cobra.Command, filter []string) error {
			f.Filter = strings.Join(filter, " ")
			ctx, release := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
			defer release()
			context.AfterFunc(ctx, release) // a second Ctrl-C does not wait
			return admin.NewClient(f.socket).Capture(ctx, f.CaptureRequest, func(stream io.Reader) error {
				return f.receive(ctx, cmd, stream)
			})
		}),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	flags := cmd.Flags()
	flags.StringVarP(&f.path, "write", "w", "", "write pcapng to `FILE`, or with - to standard output")
	flags.Uint64VarP(&f.Count, "count", "c", 0, "stop after `N` packets")
	flags.IntVarP(&f.Snap, "snaplen", "s", admin.DefaultSnap, "keep the first `N` bytes of each packet")
	flags.BoolVar(&f.OnlyDrops, "drops", false, "keep only the packets that weir drops")
	flags.BoolVar(&f.print, "print", false, "print the packets even with -w")
	socketFlag(cmd, &f.socket)
	jsonFlag(cmd, &f.asJSON)
	return cmd
}

func (f *captureFlags) check(cmd *cobra.Command) error {
	if f.Snap == 0 { // as in tcpdump
		f.Snap = admin.MaxSnap
	}
	_, notTerminal := unix.IoctlGetTermios(unix.Stdout, unix.TCGETS)
	switch {
	case f.Snap < 0 || f.Snap > admin.MaxSnap:
		return fmt.Errorf("--snaplen must be 1 to %d, or 0 for the most", admin.MaxSnap)
	case f.path == "" && cmd.Flags().Changed("write"):
		return errors.New("-w needs the name of a file, or - for standard output")
	case f.path == "-" && (f.print || f.asJSON):
		return errors.New("-w - takes standard output, so it cannot go with --print or --json")
	case f.path == "-" && notTerminal == nil:
		return errors.New("-w - would write pcapng to the terminal; pipe it to a program, or leave out -w")
	}
	return nil
}

func (f *captureFlags) receive(ctx context.Context, cmd *cobra.Command, stream io.Reader) (err error) {
	out := io.Discard
	if f.path == "-" {
		out = cmd.OutOrStdout()
	} else if f.path != "" {
		var file *os.File
		if file, err = createPrivate(f.path); err != nil {
			return err
		}
		defer func() { err = cmp.Or(err, file.Close()) }()
		out = file
	}
	cmd.PrintErrln("capturing; Ctrl-C ends it")
	summary, err := capture.Receive(stream, out, f.printer(cmd.OutOrStdout()))
	if err == nil && ctx.Err() == nil && (f.Count == 0 || summary.Packets < f.Count) {
		cmd.PrintErrln("weir has stopped")
	}
	cmd.PrintErrf("%s captured, %d lost\n", render.Count(int(summary.Packets), "packet"), summary.Lost)
	if summary.Lost > 0 {
		cmd.PrintErrln("Packets came faster than they were written. Forwarding did not wait; use a narrower filter or a smaller --snaplen.")
	}
	return err
}

// printer is nil if nothing is to be printed.
func (f *captureFlags) printer(w io.Writer) func(capture.Packet) error {
	if f.path != "" && !f.print && !f.asJSON {
		return nil
	}
	return func(p capture.Packet) error {
		line := p.String()
		if f.asJSON {
			text, err := json.Marshal(p)
			if err != nil {
				return err
			}
			line = escape.Text(string(text))
		}
		_, err := fmt.Fprintln(w, line)
		return err
	}
}

// createPrivate creates a file that only its owner can read, and restricts an existing one likewise. It
// leaves the mode of a pipe or device alone.
func createPrivate(path string) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && info.Mode().IsRegular() {
		if err = file.Chmod(0o600); err == nil {
			err = file.Truncate(0)
		}
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}
