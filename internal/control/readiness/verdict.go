package readiness

import (
	"errors"
	"net/netip"

	"go.uber.org/zap"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/report"
)

// A Verdict is the answer at one moment. It is immutable.
type Verdict struct {
	// Fault is the node's own. Backends have no bearing on it.
	Fault
	// VIPs has each VIP once, in config order.
	VIPs []VIP
	// View is what was judged. It is nil before the dataplane exists.
	View handle.View

	superseded chan struct{}
}

// A VIP can be forwarded if it has no Reason.
type VIP struct {
	Address  netip.Addr
	Announce config.Announce
	Reason   report.Withheld
}

// Superseded is closed once there is a newer Verdict, which may say the same.
func (v *Verdict) Superseded() <-chan struct{} { return v.superseded }

// Err describes the fault, and is nil for none.
func (f Fault) Err() error {
	switch {
	case f.Reason == "":
		return nil
	case f.Detail == "":
		return errors.New(string(f.Reason))
	}
	return errors.New(string(f.Reason) + ": " + f.Detail)
}

// Report is the Verdict as a status shows it.
func (v *Verdict) Report() *report.Readiness {
	r := &report.Readiness{Ready: v.Reason == "", Reason: v.Reason, Detail: v.Detail, VIPs: make([]report.VIPReadiness, len(v.VIPs))}
	for i, vip := range v.VIPs {
		r.VIPs[i] = report.VIPReadiness{Address: vip.Address, Ready: vip.Reason == "", Reason: vip.Reason}
	}
	return r
}

// answered lists the L2 VIPs to answer ARP and ND for. Silence moves no traffic by itself, so a node that
// still forwards keeps answering, even with no backend, until an election gives the VIP to another.
func (v *Verdict) answered(owned map[netip.Addr]bool) (vips []netip.Addr) {
	for _, vip := range v.VIPs {
		if vip.Answerable() && vip.Announce == config.AnnounceL2 && (owned == nil || owned[vip.Address]) {
			vips = append(vips, vip.Address)
		}
	}
	return vips
}

// Answerable reports whether the node still forwards what it can of the VIP, ready or not.
func (v VIP) Answerable() bool {
	switch v.Reason {
	case "", report.NoBackend, report.Drained, report.Joining, report.Stopping:
		return true
	}
	return false
}

// logChanges logs the node's faults, and its recovery from them. A start and a stop have lines of their own.
func logChanges(log *zap.Logger, old, next *Verdict) {
	switch {
	case old.Fault == next.Fault:
	case next.isFault():
		log.Warn("not ready, so no VIP is announced", zap.String("reason", string(next.Reason)), zap.String("detail", next.Detail))
	case old.isFault() && next.Reason == "":
		log.Info("ready again")
	}
}

func (f Fault) isFault() bool {
	return f.Reason != "" && f.Reason != report.Starting && f.Reason != report.Stopping && f.Reason != report.Joining
}
