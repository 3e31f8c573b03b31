package health

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/control/vipprobe"
)

// A vipError is the failure of a check with via: vip.
type vipError struct {
	error
	path *vipprobe.Path
}

func (e *vipError) Unwrap() error { return e.error }

// probeVIP runs a check along the way that clients' packets take.
func probeVIP(ctx context.Context, d dialer, c *backends.Check) (err error) {
	if d.path, err = d.stack.Path(ctx, c); err == nil {
		err = probers[c.Type].probe(ctx, d, c)
	}
	if err != nil {
		return &vipError{err, d.path}
	}
	return nil
}

// describe adds the path to the text of the failure, and what to look at.
func (e *vipError) describe(c *backends.Check, text string) string {
	p := e.path
	switch silent := !p.Answered() && (isTimeout(e) || errors.Is(e, errSilent)); {
	case errors.Is(e, unix.ECONNREFUSED):
		text += fmt.Sprintf("; check that the server listens on %v", p.Target)
	case !silent:
	case p.Forward.Translates():
		text += fmt.Sprintf("; check that the backend is running and can answer %v", p.Source)
	case p.Forward == config.DSR:
		text += fmt.Sprintf("; check that the backend has the VIP and can answer %v from it", p.Source)
	default:
		text += fmt.Sprintf("; check that the backend has its %s tunnel and the VIP, and can answer %v from it", p.Forward, p.Source)
	}
	target := p.Target.String()
	if c.Type == config.CheckICMP {
		target = p.Target.Addr().String()
	}
	return fmt.Sprintf("%s check of %s by %s to %v: %s", c.Type, target, p.Forward, c.Target.Addr(), text)
}
