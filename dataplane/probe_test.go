package dataplane_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/weir-lb/weir/backends"
	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/handle"
	"github.com/weir-lb/weir/internal/packet/nic"
)

func TestProbesAreEncapsulatedAsClientsPackets(t *testing.T) {
	for name, s := range map[string]setup{
		"untagged": {}, "tagged": {vlan: 7},
		"tap": {vlan: 7, traits: nic.Traits{Kernel: nic.TapKernel, UDPChecksum: true}},
	} {
		t.Run(name, func(t *testing.T) {
			s.checked = true
			eachPath(t, s, func(t *testing.T, r *rig, p path) {
				if p.mode == config.NAT {
					return // its probes are addressed to the backend
				}
				in := p.inner.tcp()
				vip := r.control.Snapshot().Config.Services[0].VIP
				r.reload(fmt.Sprintf("- {name: s, vip: %q, port: 80, forward: %s, health: {type: tcp, via: vip}, backends: [{address: %q, weight: 0}]}",
					vip, p.mode, p.outer.backend(0)))
				way, err := r.plane.ProbePath(r.control.Snapshot().Services[0].Backends[0].Check, 1)
				if err != nil || way.Source != p.inner.own || way.Target.Addr() != vip {
					t.Fatalf("got %+v, %v", way, err)
				}
				kernel := *r // a tap's frames have no tag, and no checksum is left to a NIC
				if s.traits.Kernel == nic.TapKernel {
					kernel.vlan, kernel.traits = 0, nic.Traits{}
				}
				kernel.wantOutput(p, way.Frame(in.ip()), in.ip())
				if _, err := r.plane.ProbePath(&backends.Check{}, 1); !errors.Is(err, handle.ErrNoCheck) {
					t.Errorf("an unknown check gives %v", err)
				}
			})
		})
	}
}
