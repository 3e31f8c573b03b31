package state

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"time"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/internal/weight"
)

// standing is the stored form of a backends.Standing.
type standing struct {
	Service  string         `json:"service"`
	Backend  string         `json:"backend"`
	Override *float64       `json:"override,omitempty"`
	Health   backends.State `json:"health,omitempty"`
	Server   netip.AddrPort `json:"server,omitzero"`
	// A weir that knows no deadlines skips this field, and drains without one.
	Deadline time.Time `json:"deadline,omitzero"`
	// It skips these two as well.
	Agent     string    `json:"agent,omitempty"`
	RampBegan time.Time `json:"ramp_began,omitzero"`
}

func (s *standing) valid() bool {
	return (s.Override == nil || weight.Valid(*s.Override)) &&
		(s.Health == "" || s.Health == backends.Up || s.Health == backends.Down)
}

// SaveStandings replaces the saved standings, unless they are the same.
func (d *Dir) SaveStandings(all []backends.Standing) error {
	stored := make([]standing, len(all))
	for i, s := range all {
		stored[i] = standing{s.Service, s.Backend, s.Override, s.Health, s.Server, s.Deadline, s.Agent, s.RampBegan}
	}
	return saveJSON(&d.standings, &d.savedStandings, stored)
}

// LoadStandings returns the saved standings. An error says why the file was set aside.
func (d *Dir) LoadStandings() (all []backends.Standing, err error) {
	err = d.standings.load(func(b *body) (err error) {
		all, err = decodeStandings(b)
		return err
	})
	return all, err
}

func decodeStandings(b *body) (all []backends.Standing, err error) {
	var stored []standing
	if err := json.NewDecoder(b).Decode(&stored); err != nil {
		return nil, fmt.Errorf("%w (%w)", errDamaged, err)
	}
	for _, s := range stored {
		if !s.valid() {
			return nil, fmt.Errorf("%w (backend %q has an impossible weight or health)", errDamaged, s.Backend)
		}
		all = append(all, backends.Standing{
			Service: s.Service, Backend: s.Backend, Override: s.Override, Health: s.Health, Server: s.Server, Deadline: s.Deadline,
			Agent: s.Agent, RampBegan: s.RampBegan,
		})
	}
	return all, nil
}
