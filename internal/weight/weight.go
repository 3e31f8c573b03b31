// Package weight checks a backend's weight, wherever it comes from.
package weight

import (
	"errors"

	"github.com/weir-lb/weir/hrw"
)

// ErrRange says what a weight must be. Put the weight's name in front of it.
var ErrRange = errors.New("must be 0 or a number from 1e-9 to 1e12, such as 2 or 0.5")

// Valid reports whether w is 0 or within the range of package hrw.
func Valid(w float64) bool { return w == 0 || hrw.MinWeight <= w && w <= hrw.MaxWeight }
