# yaml-language-server: $schema=../config/weir.schema.json
# The least that runs. Each backend is on eth1's link and has the VIP on its loopback interface.
ports:
  - interface: eth1
services:
  - name: web
    vip: 198.51.100.1
    port: 80
    backends:
      - address: 192.0.2.11
      - address: 192.0.2.12
        weight: 2
