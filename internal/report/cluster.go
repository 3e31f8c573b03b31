package report

import "net/netip"

// Cluster is this node's view of the others.
type Cluster struct {
	Name      string `json:"name"`
	Node      string `json:"node"`
	Connected bool   `json:"connected"`
	// CaughtUp is true once this node has received all the flows that the others had shared. It stays
	// true.
	CaughtUp bool `json:"caught_up"`
	// Problem says why NATS is out of reach.
	Problem string `json:"problem,omitempty"`
	// Nodes includes this one, and is sorted by name.
	Nodes    []Node   `json:"nodes"`
	Warnings []string `json:"warnings,omitempty"`
	// Counters of flow records.
	Sent     uint64 `json:"records_sent"`
	Received uint64 `json:"records_received"`
	Bad      uint64 `json:"records_bad"`
	// VIPs has the election's result for each VIP with announce: l2. It is empty without cluster.elect.
	VIPs []ElectedVIP `json:"vips,omitempty"`
}

// ElectedVIP says which node answers ARP or ND for a VIP.
type ElectedVIP struct {
	Address netip.Addr `json:"address"`
	// Owner and Backup are node names, or empty if none is known.
	Owner  string `json:"owner,omitempty"`
	Backup string `json:"backup,omitempty"`
	// Owned is true if this node answers.
	Owned bool `json:"owned"`
}

// Node is one member of the cluster.
type Node struct {
	Name string `json:"name"`
	// SeenSeconds is the time since it was last heard of.
	SeenSeconds float64 `json:"seen_seconds"`
	// Differs lists which of hash_seed, mapping and backends differ from this node's.
	Differs []string `json:"differs,omitempty"`
	// NotReady is why it can forward no VIP, if so.
	NotReady Withheld `json:"not_ready,omitempty"`
}

// ClusterFlows counts a draining backend's flows on all nodes.
type ClusterFlows struct {
	Flows uint64 `json:"flows"`
	// Clients counts those that persistence ties to the backend.
	Clients uint64 `json:"clients,omitempty"`
	// Incomplete says why there may be more.
	Incomplete string `json:"incomplete,omitempty"`
}
