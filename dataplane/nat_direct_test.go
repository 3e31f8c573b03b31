package dataplane_test

import (
	"testing"

	"github.com/weir-lb/weir/config"
	"github.com/weir-lb/weir/internal/packet/direct"
	"github.com/weir-lb/weir/internal/packet/nic"
)

// The kernel's filter drops a fragment that overtakes its first, so the lcore must send it on.
func TestNATRoutesEarlyFragmentsOfOtherTraffic(t *testing.T) {
	traits := nic.Traits{Kernel: nic.SharedKernel, Direct: &direct.Table{Buckets: new([direct.Size]direct.Bucket)}}
	eachFamily(t, config.NAT, setup{traits: traits}, func(_ *testing.T, r *rig, p path) {
		pieces := p.delivered(p.inner.udp()).reply().fromPort(9).sized(200).fragments(64)
		r.wantRouted(p.inner, r.send(pieces[1], pieces[0], pieces[2]), pieces[1])
	})
}
