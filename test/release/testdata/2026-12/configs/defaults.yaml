# Opens every section and sets only what it must, so that the parser fills in each default.
ports:
  - interface: eth1
    gateways: [{address: 192.0.2.254}]
  - {vdev: net_null0}
bgp:
  asn: 65001
  router_id: 192.0.2.2
  peers: [{address: 192.0.2.253, asn: 65000}, {interface: eth1, asn: 65000, bfd: {}}]
cluster:
  name: edge
  nats: ["nats://192.0.2.5:4222"]
services:
  - {name: tcp, vip: 198.51.100.1, port: 80, health: {type: tcp}, backends: [{address: 192.0.2.11}]}
  - {name: http, vip: 198.51.100.2, port: 80, health: {type: http}, backends: [{address: 192.0.2.11}]}
  - {name: gue, vip: 198.51.100.3, port: 80, forward: gue, backends: [{address: 192.0.2.11}]}
  - {name: vxlan, vip: 198.51.100.4, port: 80, forward: vxlan, tunnel: {vni: 1}, backends: [{address: 192.0.2.11}]}
  - {name: nat, vip: 198.51.100.5, port: 80, forward: nat, backends: [{address: 192.0.2.12}]}
  - {name: fullnat, vip: 198.51.100.6, port: 80, forward: fullnat, fullnat: {sources: [192.0.2.100]}, backends: [{address: 192.0.2.11}]}
  - {name: proxied, vip: 198.51.100.7, port: 80, forward: fullnat, fullnat: {sources: [192.0.2.100], proxy_protocol: v2}, health: {type: tcp}, backends: [{address: 192.0.2.11}]}
  - {name: agent, vip: 198.51.100.8, port: 80, agent: {port: 5555}, backends: [{address: 192.0.2.11}]}
  - {name: lists, vip: 198.51.100.9, port: [443, 80], protocol: [tcp, udp], health: {type: tcp}, backends: [{address: 192.0.2.11}]}
  - {name: quic, vip: 198.51.100.10, port: 443, protocol: udp, quic: {server_id_length: 3, configs: [{id: 0, nonce_length: 4}]}, backends: [{address: 192.0.2.11, quic_id: "ed793a"}]}
