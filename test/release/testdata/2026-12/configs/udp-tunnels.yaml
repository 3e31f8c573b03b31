# yaml-language-server: $schema=../config/weir.schema.json
# UDP tunnels, which routers spread over their links and backends over their queues.
ports:
  - interface: eth1
services:
  - name: dns
    vip: 198.51.100.53
    port: 53
    protocol: udp
    forward: gue
    backends:
      - address: 203.0.113.11
      - address: 203.0.113.12
  - name: media
    vip: 198.51.100.2
    port: 10000-20000
    protocol: udp
    forward: vxlan
    tunnel: {vni: 42}
    affinity: source # all of a client's streams reach one backend
    backends:
      - address: 203.0.113.21
      - address: 203.0.113.22
