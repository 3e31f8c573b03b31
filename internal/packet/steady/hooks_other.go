//go:build !linux || !amd64 || race || go1.27

package steady

import (
	"errors"
	"time"
	"unsafe"
)

// The race detector is left out because it learns of C's ordering from ordinary cgo calls.
func findHooks() error {
	return errors.New("pinning needs Go 1.26 on linux/amd64, without the race detector; see hooks.go")
}

// Call needs Enabled, which is false in this build.
func Call(_, _ unsafe.Pointer) { panic("steady: Call is not enabled") }

// No Loop starts in this build, so nothing calls these.
type thread struct{}

func (thread) pin()                               {}
func (thread) unpin()                             {}
func (thread) renewSlice()                        {}
func (thread) asked() bool                        { return false }
func (thread) dismiss()                           {}
func (thread) giveWay()                           {}
func (thread) profilerChanged() bool              { return false }
func (thread) hasQueue() bool                     { return false }
func (thread) hasTimerOverdue(time.Duration) bool { return false }
