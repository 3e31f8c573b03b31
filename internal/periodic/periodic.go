// Package periodic calls a function at an interval.
package periodic

import (
	"context"
	"time"
)

// Run calls f after each interval, until ctx ends.
func Run(ctx context.Context, interval time.Duration, f func()) {
	for tick := time.Tick(interval); ; {
		select {
		case <-tick:
			f()
		case <-ctx.Done():
			return
		}
	}
}
