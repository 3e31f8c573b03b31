package config

// Cluster joins this node to others through NATS. It is zero for a node that stands alone.
type Cluster struct {
	Name string `json:"name"`
	// Node is empty for the host's name.
	Node string `json:"node,omitzero"`
	// NATS has the servers' URLs. They hold no secrets.
	NATS            []string   `json:"nats"`
	CredentialsFile string     `json:"credentials_file,omitzero"`
	TLS             ClusterTLS `json:"tls,omitzero"`
	// Replicas is how many servers keep what the nodes share.
	Replicas int `json:"replicas"`
	// JoinTimeout is how long a start waits to catch up before it announces anyway.
	JoinTimeout Duration `json:"join_timeout"`
}

// ClusterTLS names the PEM files for the connection to NATS.
type ClusterTLS struct {
	CAFile   string `json:"ca_file,omitzero"`
	CertFile string `json:"cert_file,omitzero"`
	KeyFile  string `json:"key_file,omitzero"`
}
