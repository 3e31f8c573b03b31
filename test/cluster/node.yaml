ports:
  - interface: eth1
dpdk: {idle: sleep}
services:
  - name: web
    vip: 198.51.100.1
    port: 80
    announce: bgp
    backends:
      - {name: a, address: 192.0.2.11, weight: 40}
      - {name: b, address: 192.0.2.12, weight: 30}
      - {name: c, address: 192.0.2.13, weight: 20}
      - {name: d, address: 192.0.2.14, weight: 10}
bgp:
  asn: 65001
  router_id: 192.0.2.21
  peers: [{address: 192.0.2.1, asn: 65000, hold_time: 3s}]
cluster: {name: edge, node: node1, nats: ["nats://192.0.2.5:4222"]}
