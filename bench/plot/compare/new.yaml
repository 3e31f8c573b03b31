# The services of docs/internals/hashing.svg after their changes.
ports:
  - interface: eth1
services:
  - name: lose the third of 5
    vip: 198.51.100.1
    port: 80
    backends:
      - {address: 192.0.2.1}
      - {address: 192.0.2.2}
      - {address: 192.0.2.4}
      - {address: 192.0.2.5}
  - name: lose the first of 5
    vip: 198.51.100.2
    port: 80
    backends:
      - {address: 192.0.2.2}
      - {address: 192.0.2.3}
      - {address: 192.0.2.4}
      - {address: 192.0.2.5}
  - name: grow from 9 to 10
    vip: 198.51.100.3
    port: 80
    backends:
      - {address: 192.0.2.1}
      - {address: 192.0.2.2}
      - {address: 192.0.2.3}
      - {address: 192.0.2.4}
      - {address: 192.0.2.5}
      - {address: 192.0.2.6}
      - {address: 192.0.2.7}
      - {address: 192.0.2.8}
      - {address: 192.0.2.9}
      - {address: 192.0.2.10}
  - name: raise a weight
    vip: 198.51.100.4
    port: 80
    backends:
      - {address: 192.0.2.1, weight: 50}
      - {address: 192.0.2.2, weight: 25}
      - {address: 192.0.2.3, weight: 20}
      - {address: 192.0.2.4, weight: 15}
