# yaml-language-server: $schema=../config/weir.schema.json
# One of several nodes that announce a VIP to two routers. Only router_id differs between the nodes.
ports:
  - interface: eth1

bgp:
  asn: 65001
  router_id: 192.0.2.2
  communities: ["65000:100", no-export]
  peers:
    - {address: 192.0.2.253, asn: 65000}
    - {address: 192.0.2.254, asn: 65000, password_file: /etc/weir/bgp-password}

# Optional: keeps flows on their backends when a router moves them to another node.
cluster:
  name: edge
  nats: ["nats://192.0.2.5:4222"]

services:
  - name: web
    vip: 198.51.100.1
    port: 80
    announce: bgp
    health: {type: http, path: /healthz}
    backends:
      - address: 192.0.2.11
      - address: 192.0.2.12
