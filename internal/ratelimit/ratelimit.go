// Package ratelimit keeps a lasting fault from flooding the log.
package ratelimit

import (
	"sync"
	"time"
)

// A Warning lets one kind of message through once a minute. The zero value is ready, and safe for
// concurrent use.
type Warning struct {
	mu   sync.Mutex
	last time.Time
}

// Allow reports whether the message may be logged now. If so, the next minute starts.
func (w *Warning) Allow(now time.Time) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if now.Sub(w.last) < time.Minute {
		return false
	}
	w.last = now
	return true
}
