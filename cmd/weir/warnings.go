package main

import (
	"fmt"
	"io"

	"github.com/weir-lb/weir/internal/escape"
)

// printWarnings skips the empty ones.
func printWarnings(w io.Writer, warnings ...string) {
	for _, warning := range warnings {
		if warning != "" {
			fmt.Fprintln(w, "weir: warning:", escape.Text(warning))
		}
	}
}
