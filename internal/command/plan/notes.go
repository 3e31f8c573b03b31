package plan

import (
	"fmt"
	"slices"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/placement"
)

func sameAccess(a, b *config.Service) bool {
	return slices.Equal(a.Allow, b.Allow) && slices.Equal(a.Deny, b.Deny)
}

// accessNote is empty unless the service stays and its access lists change.
func (c *change) accessNote() string {
	a, b := c.before.service, c.after.service
	if a == nil || b == nil || sameAccess(a, b) {
		return ""
	}
	return fmt.Sprintf("the access lists change (allow: %d to %d prefixes, deny: %d to %d); clients that they deny lose their flows",
		len(a.Allow), len(b.Allow), len(a.Deny), len(b.Deny))
}

// notes describes the changes that move no share of new flows, yet matter to clients.
func (c *change) notes() (notes []string) {
	a, b := c.before.service, c.after.service
	if a == nil || b == nil {
		return nil
	}
	if note := c.accessNote(); note != "" {
		notes = append(notes, note)
	}
	if a.WhenAllDown != b.WhenAllDown && (a.WhenAllDown == config.AllDownReject || b.WhenAllDown == config.AllDownReject) {
		notes = append(notes, fmt.Sprintf("when_all_down changes from %s to %s", a.WhenAllDown, b.WhenAllDown))
	}
	if a.QUIC != nil && !keepsQUICIDs(a, b) {
		notes = append(notes, "some QUIC connection IDs stop being routable; those connections break if their client's address changes")
	}
	return notes
}

// keepsQUICIDs reports whether next decodes old's connection IDs, and to the same servers as far as those stay.
func keepsQUICIDs(old, next *config.Service) bool {
	if next.QUIC == nil || next.QUIC.ServerIDLength != old.QUIC.ServerIDLength {
		return false
	}
	for _, was := range old.QUIC.Configs {
		if !slices.ContainsFunc(next.QUIC.Configs, func(c config.QUICConfig) bool {
			return c.ID == was.ID && c.NonceLength == was.NonceLength && c.KeyFile == was.KeyFile
		}) {
			return false
		}
	}
	for j, i := range placement.BackendPredecessors(old.Backends, next.Backends) {
		if i >= 0 && old.Backends[i].QUICID != "" && old.Backends[i].QUICID != next.Backends[j].QUICID {
			return false
		}
	}
	return true
}
