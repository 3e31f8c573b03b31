# yaml-language-server: $schema=../config/weir.schema.json
# A NIC bound to vfio-pci, two forwarding CPUs, and one pool of backends behind two VIPs.
hash_seed: edge-1 # the same on every node that serves these VIPs

dpdk:
  lcores: [2, 3]

ports:
  - name: wan
    pci: "0000:3b:00.0"
    addresses: [192.0.2.2/24, "2001:db8::2/64"] # tunnel sources
    mtu: 9000
    gateways:
      - address: 192.0.2.254
      - address: "2001:db8::fe"

flows:
  capacity: 8000000
  tcp_timeout: 1h

x-web: &web
  port: 443
  forward: ipip
  backends:
    - {name: a, address: 203.0.113.11, weight: 50}
    - {name: b, address: 203.0.113.12, weight: 12.5}
    - {name: c, address: "2001:db8:2::13", weight: 0} # draining

services:
  - <<: *web
    name: web4
    vip: 198.51.100.1
  - <<: *web
    name: web6
    vip: "2001:db8:1::1"
