package config

import (
	"fmt"
	"slices"
)

// NeedsRestart returns the keys that differ in next and that a reload cannot apply,
// such as "dpdk.lcores" or "ports[0].mtu". It gives "ports" if their number differs.
func (c *Config) NeedsRestart(next *Config) []string {
	var keys changedKeys
	keys.note("dpdk.lcores", !slices.Equal(c.DPDK.Lcores, next.DPDK.Lcores))
	keys.note("dpdk.eal_args", !slices.Equal(c.DPDK.EALArgs, next.DPDK.EALArgs))
	keys.note("dpdk.idle", c.DPDK.Idle != next.DPDK.Idle)
	keys.notePorts(c.Ports, next.Ports)
	keys.note("flows.capacity", c.Flows.Capacity != next.Flows.Capacity)
	keys.note("flows.recent", c.Flows.Recent != next.Flows.Recent)
	keys.note("admin.socket", c.Admin.Socket != next.Admin.Socket)
	keys.note("metrics.listen", c.Metrics.Listen != next.Metrics.Listen)
	keys.note("state_dir", c.StateDir != next.StateDir)
	keys.noteCluster(c.Cluster, next.Cluster)
	return keys
}

type changedKeys []string

func (k *changedKeys) note(key string, changed bool) {
	if changed {
		*k = append(*k, key)
	}
}

func (k *changedKeys) notePorts(old, next []Port) {
	if len(old) != len(next) {
		*k = append(*k, "ports")
		return
	}
	for i, a := range old {
		b, port := next[i], fmt.Sprintf("ports[%d].", i)
		k.note(port+"name", a.Name != b.Name)
		k.note(port+"interface", a.Interface != b.Interface)
		k.note(port+"driver", (a.Driver == AFXDP) != (b.Driver == AFXDP))
		k.note(port+"pci", a.PCI != b.PCI)
		k.noteBond(port+"bond.", a.Bond, b.Bond)
		k.note(port+"vmbus", a.VMBus != b.VMBus)
		k.note(port+"vdev", a.Vdev != b.Vdev)
		k.note(port+"mac", a.MAC != b.MAC)
		k.note(port+"mtu", a.MTU != b.MTU)
		k.note(port+"vlan", a.VLAN != b.VLAN)
	}
}

func (k *changedKeys) noteBond(bond string, a, b Bond) {
	if len(a.Members) != len(b.Members) {
		*k = append(*k, bond+"members")
		return
	}
	for i, m := range a.Members {
		k.note(fmt.Sprintf("%smembers[%d].pci", bond, i), m != b.Members[i])
	}
}

func (k *changedKeys) noteCluster(a, b Cluster) {
	if (a.Name == "") != (b.Name == "") {
		*k = append(*k, "cluster")
		return
	}
	k.note("cluster.name", a.Name != b.Name)
	k.note("cluster.node", a.Node != b.Node)
	k.note("cluster.nats", !slices.Equal(a.NATS, b.NATS))
	k.note("cluster.credentials_file", a.CredentialsFile != b.CredentialsFile)
	k.note("cluster.tls.ca_file", a.TLS.CAFile != b.TLS.CAFile)
	k.note("cluster.tls.cert_file", a.TLS.CertFile != b.TLS.CertFile)
	k.note("cluster.tls.key_file", a.TLS.KeyFile != b.TLS.KeyFile)
	k.note("cluster.replicas", a.Replicas != b.Replicas)
	k.note("cluster.join_timeout", a.JoinTimeout != b.JoinTimeout)
	k.note("cluster.elect", a.Elect != b.Elect)
}
