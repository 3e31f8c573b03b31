package handle

import (
	"errors"
	"net/netip"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
)

// ErrNoCheck means that a reload has removed the check.
var ErrNoCheck = errors.New("the check is no longer in the config")

// A Prober lends the dataplane's encapsulation to health checks with via: vip.
type Prober interface {
	// ProbePath is the way to a check's backend, whatever its health and weight. flow chooses among equal routes.
	ProbePath(c *backends.Check, flow uint64) (ProbePath, error)
}

// A ProbePath is the way that clients' packets take to one backend.
type ProbePath struct {
	Forward config.Forward
	// Source is the host's address that gets the answers. Target is the VIP or, with nat, what it is translated to.
	Source netip.Addr
	Target netip.AddrPort
	// Port is where frames leave, and MTU the longest packet that fits.
	Port, MTU int
	// Frame encapsulates an IP packet for the kernel's interface on Port.
	Frame func(packet []byte) []byte
}
