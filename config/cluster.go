package config

import (
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Cluster joins this node to others through NATS. It is zero for a node that stands alone.
type Cluster struct {
	Name string `json:"name"`
	// Node is this node's name. If empty, it is derived from the host name and the first port's address.
	Node string `json:"node,omitzero"`
	// NATS has the servers' URLs. They hold no secrets.
	NATS            []string   `json:"nats"`
	CredentialsFile string     `json:"credentials_file,omitzero"`
	TLS             ClusterTLS `json:"tls,omitzero"`
	// Replicas is how many servers keep what the nodes share.
	Replicas int `json:"replicas"`
	// JoinTimeout is how long a start waits to catch up before it announces anyway.
	JoinTimeout Duration `json:"join_timeout"`
	// Elect makes one node at a time answer for each VIP with announce: l2.
	Elect bool `json:"elect,omitzero"`
}

// ClusterTLS names the PEM files for the connection to NATS.
type ClusterTLS struct {
	CAFile   string `json:"ca_file,omitzero"`
	CertFile string `json:"cert_file,omitzero"`
	KeyFile  string `json:"key_file,omitzero"`
}

func readCluster(v value, c *Config) {
	o, ok := v.object("name", "node", "nats", "credentials_file", "tls", "replicas", "join_timeout", "elect")
	if !ok || !v.present() || v.null() {
		return
	}
	c.Cluster = Cluster{
		Name:            scalar(o.get("name").required(), "", parseClusterName),
		Node:            o.get("node").name(""),
		CredentialsFile: o.get("credentials_file").file(),
		TLS:             readClusterTLS(o.get("tls")),
		Replicas:        o.get("replicas").integer(1, 1, maxReplicas),
		JoinTimeout:     o.get("join_timeout").duration(10*time.Second, 0),
		Elect:           scalar(o.get("elect"), false, parseElect),
	}
	for _, item := range o.get("nats").listOf("URL", maxNATSServers) {
		c.Cluster.NATS = append(c.Cluster.NATS, scalar(item, "", parseNATSURL))
	}
}

func readClusterTLS(v value) ClusterTLS {
	o, _ := v.object("ca_file", "cert_file", "key_file")
	cert, key := o.get("cert_file"), o.get("key_file")
	if cert.present() && !key.present() {
		key.failf("is required with cert_file")
	} else if key.present() && !cert.present() {
		cert.failf("is required with key_file")
	}
	return ClusterTLS{CAFile: o.get("ca_file").file(), CertFile: cert.file(), KeyFile: key.file()}
}

var clusterName = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

func parseClusterName(s string) (string, error) {
	if !clusterName.MatchString(s) {
		return "", errors.New("must be 1 to 64 ASCII letters, digits, - and _")
	}
	return s, nil
}

func parseElect(s string) (bool, error) {
	if s = strings.ToLower(s); s != "true" && s != "false" {
		return false, errors.New("must be true or false")
	}
	return s == "true", nil
}

// parseNATSURL hides url.Parse's error, because that quotes the input, which may hold a password.
func parseNATSURL(s string) (string, error) {
	if strings.Contains(s, "@") {
		return "", errors.New("must not hold a user, password or token; keep secrets in a file, and name it in cluster.credentials_file")
	}
	s = strings.TrimSuffix(strings.TrimSpace(s), "/")
	u, err := url.Parse(s)
	if err != nil || !slices.Contains([]string{"nats", "tls"}, u.Scheme) || u.Hostname() == "" || u.Path != "" || strings.ContainsAny(s, ",?#") {
		return "", errors.New("must be one URL such as nats://192.0.2.5:4222 or tls://nats.example.com, with nothing after the port")
	}
	if port := u.Port(); port != "" {
		if _, err := parseInt(port, 1, 65535); err != nil {
			return "", errors.New("must have a port from 1 to 65535")
		}
	}
	return s, nil
}
