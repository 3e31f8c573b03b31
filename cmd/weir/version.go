package main

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/weir-lb/weir/internal/command/render"
	"github.com/weir-lb/weir/internal/packet/simd"
)

// version is set by the linker.
var version string

type build struct {
	Version string `json:"version"`
	Go      string `json:"go"`
	// SIMD is the instruction set in use on this CPU.
	SIMD string `json:"simd"`
}

func thisBuild() build {
	b := build{Version: version, Go: runtime.Version(), SIMD: simd.Active.String()}
	if info, ok := debug.ReadBuildInfo(); ok && b.Version == "" {
		b.Version = info.Main.Version
	}
	return b
}

func (b build) String() string { return fmt.Sprintf("%s (%s, %s)", b.Version, b.Go, b.SIMD) }

func versionCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		RunE: action(func(cmd *cobra.Command, _ []string) error {
			if asJSON {
				return render.JSON(cmd.OutOrStdout(), thisBuild())
			}
			_, err := fmt.Fprintln(cmd.OutOrStdout(), "weir", thisBuild())
			return err
		}),
	}
	jsonFlag(cmd, &asJSON)
	return cmd
}
