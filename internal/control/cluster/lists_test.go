package cluster

import (
	"testing"

	"github.com/weir-lb/weir/config"
)

func TestNodesCompareWhatTheirServicesMean(t *testing.T) {
	const ports = "ports: [{interface: eth1}]\n"
	services := func(keys string) string {
		return "services: [{name: s, vip: 198.51.100.1, backends: [{address: 192.0.2.11}], " + keys + "}]"
	}
	included := func(keys string) string {
		cfg, err := config.ParseFiles(config.File{Name: "main", Data: []byte(ports + "include: [s]")}, []config.File{{Name: "s", Data: []byte(services(keys))}})
		check(t, err)
		return backendSet(cfg)
	}
	first := backendSet(parse(t, ports+services("port: [80-81, 443], protocol: [tcp, udp]")))
	for keys, same := range map[string]bool{
		"port: [443, 81, 80], protocol: [udp, tcp]": true,
		"port: [80-81, 444], protocol: [tcp, udp]":  false,
		"port: [80-81, 443], protocol: tcp":         false,
	} {
		if got := included(keys) == first; got != same {
			t.Errorf("%s: taken for the same: %v", keys, got)
		}
	}
}
