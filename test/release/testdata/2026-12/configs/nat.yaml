# yaml-language-server: $schema=../config/weir.schema.json
# Backends that need no VIP of their own. Their route to the clients must lead through weir.
ports:
  - interface: eth1
services:
  - name: web
    vip: 192.0.2.100 # a free address of eth1's link, for which weir answers ARP
    port: 80
    forward: nat
    announce: l2
    backends:
      - {name: stable, address: 192.0.2.11, port: 8080, weight: 95}
      - {name: canary, address: 192.0.2.11, port: 8081, weight: 5}
    pins:
      - {source: 203.0.113.0/24, backend: canary}
