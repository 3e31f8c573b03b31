# yaml-language-server: $schema=../config/weir.schema.json
# Backends whose network needs no change. They learn each client's address from a PROXY header,
# which they must expect: in nginx, "listen 8080 proxy_protocol;".
ports:
  - interface: eth1
services:
  - name: web
    vip: 192.0.2.100 # a free address of eth1's link, for which weir answers ARP
    port: 80
    forward: fullnat
    fullnat:
      sources: [192.0.2.121] # another free address; each node needs its own
      proxy_protocol: v2
    announce: l2
    health: {type: http} # sends a header too
    backends:
      - {address: 192.0.2.11, port: 8080}
      - {address: 192.0.2.12, port: 8080}
