# Keys of all modes side by side, including those that exclude each other.
hash_seed: any text
dpdk:
  lcores: [2, 3]
  eal_args: []
  idle: sleep
ports:
  - name: wan
    interface: eth1
    mac: "02:00:00:00:00:02"
    addresses: [192.0.2.2/24, "2001:db8::2/64"]
    mtu: 1500
    vlan: 100
    gateways:
      - {address: 192.0.2.254, weight: 1, mac: "02:00:00:00:00:fe"}
flows:
  capacity: 1000000
  tcp_timeout: 30m
  udp_timeout: 60s
services:
  - name: web
    vip: 198.51.100.1
    port: 80
    protocol: tcp
    forward: dsr
    tunnel: {port: 6080, vni: 1}
    affinity: flow
    announce: none
    when_all_down: drop
    health: {type: http, path: /healthz, port: 80, interval: 2s, timeout: 1s, rise: 2, fall: 3}
    backends:
      - name: a
        address: 192.0.2.11
        port: 8080
        weight: 50
        mac: "02:00:00:00:00:11"
    pins:
      - {source: 203.0.113.0/24, backend: a}
admin: {socket: /run/weir/weir.sock}
metrics: {listen: "127.0.0.1:9469"}
state_dir: /var/lib/weir
bgp:
  asn: 65001
  router_id: 192.0.2.2
  peers: [{address: 192.0.2.254, asn: 65000, hold_time: 9s}]
cluster: {name: edge, nats: ["nats://192.0.2.5:4222"]}
