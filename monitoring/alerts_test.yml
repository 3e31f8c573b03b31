# For `promtool test rules`. Each alert fires for the instance called bad, and stays quiet for good.
# An alert about all nodes has a job of each name instead.
rule_files: [alerts.yml]
tests:
  - name: WeirDown
    interval: 1m
    input_series:
      - {series: 'up{job="weir",instance="bad"}', values: 1 0x30}
      - {series: 'up{job="weir",instance="good"}', values: 1 1 1 0 1x30}
    alert_rule_test:
      - {alertname: WeirDown, eval_time: 0m}
      - alertname: WeirDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: weir, instance: bad, severity: critical}
            exp_annotations:
              summary: Prometheus cannot reach weir on bad.
              description: Run systemctl status weir there, and check metrics.listen.
  - name: WeirNotReady
    interval: 1m
    input_series:
      - {series: 'weir_not_ready{instance="bad",reason="link_down"}', values: 1x30}
      - {series: 'weir_not_ready{instance="good",reason="link_down"}', values: 1 stale}
    alert_rule_test:
      - {alertname: WeirNotReady, eval_time: 0m}
      - alertname: WeirNotReady
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, reason: link_down, severity: critical}
            exp_annotations:
              summary: "bad cannot forward: link_down."
              description: weir status gives the cause and the fix.
  - name: WeirServiceHasNoBackend
    interval: 1m
    input_series:
      - {series: 'weir_service_active_backends{instance="bad",service="web"}', values: 0x30}
      - {series: 'weir_service_active_backends{instance="good",service="web"}', values: 1x30}
    alert_rule_test:
      - {alertname: WeirServiceHasNoBackend, eval_time: 0m}
      - alertname: WeirServiceHasNoBackend
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, service: web, severity: critical}
            exp_annotations:
              summary: Service web on bad has no backend for new flows.
              description: weir status says why each is down or drained.
  - name: WeirBackendDown
    interval: 1m
    input_series:
      - {series: 'weir_backend_healthy{instance="bad",backend="a",service="web"}', values: 0x30}
      - {series: 'weir_backend_healthy{instance="good",backend="a",service="web"}', values: 0x30}
      - {series: 'weir_backend_weight{instance="bad",backend="a",service="web"}', values: 1x30}
      - {series: 'weir_backend_weight{instance="good",backend="a",service="web"}', values: 0x30}
      - {series: 'weir_backend_healthy{instance="good",backend="b",service="web"}', values: 1x30}
      - {series: 'weir_backend_weight{instance="good",backend="b",service="web"}', values: 1x30}
    alert_rule_test:
      - {alertname: WeirBackendDown, eval_time: 0m}
      - alertname: WeirBackendDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, backend: a, service: web, severity: warning}
            exp_annotations:
              summary: Backend a of web fails the checks of bad.
              description: weir status gives the cause. A drained backend raises no alert.
  - name: WeirBackendUnreachable
    interval: 1m
    input_series:
      - {series: 'weir_backend_reachable{instance="bad",backend="a",service="web"}', values: 0x30}
      - {series: 'weir_backend_reachable{instance="good",backend="a",service="web"}', values: 0x30}
      - {series: 'weir_backend_weight{instance="bad",backend="a",service="web"}', values: 1x30}
      - {series: 'weir_backend_weight{instance="good",backend="a",service="web"}', values: 0x30}
      - {series: 'weir_backend_reachable{instance="good",backend="b",service="web"}', values: 1x30}
      - {series: 'weir_backend_weight{instance="good",backend="b",service="web"}', values: 1x30}
    alert_rule_test:
      - {alertname: WeirBackendUnreachable, eval_time: 0m}
      - alertname: WeirBackendUnreachable
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, backend: a, service: web, severity: warning}
            exp_annotations:
              summary: bad has no next hop for backend a of web.
              description: Check the route to it, and that it answers ARP or neighbour discovery.
  - name: WeirDropsPackets
    interval: 1m
    input_series:
      - {series: 'weir_dropped_packets_total{instance="bad",reason="tx_full"}', values: 0+120x30}
      - {series: 'weir_dropped_packets_total{instance="good",reason="tx_full"}', values: 0+30x30}
      - {series: 'weir_dropped_packets_total{instance="good",reason="not_for_us"}', values: 0+6000x30}
    alert_rule_test:
      - {alertname: WeirDropsPackets, eval_time: 0m}
      - alertname: WeirDropsPackets
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, reason: tx_full, severity: warning}
            exp_annotations:
              summary: bad drops packets as tx_full.
              description: The manual's operations page has the fix for each reason.
  - name: WeirPortDown
    interval: 1m
    input_series:
      - {series: 'weir_port_up{instance="bad",port="eth1"}', values: 0x30}
      - {series: 'weir_port_up{instance="good",port="eth1"}', values: 1x30}
    alert_rule_test:
      - {alertname: WeirPortDown, eval_time: 0m}
      - alertname: WeirPortDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, port: eth1, severity: warning}
            exp_annotations:
              summary: Port eth1 of bad has no link.
              description: Check the cable and the switch.
  - name: WeirPortMissesPackets
    interval: 1m
    input_series:
      - {series: 'weir_port_missed_packets_total{instance="bad",port="eth1"}', values: 0+120x30}
      - {series: 'weir_port_missed_packets_total{instance="good",port="eth1"}', values: 9000+30x30}
    alert_rule_test:
      - {alertname: WeirPortMissesPackets, eval_time: 0m}
      - alertname: WeirPortMissesPackets
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, port: eth1, severity: warning}
            exp_annotations:
              summary: Port eth1 of bad gets packets faster than weir takes them.
              description: Add dpdk.lcores or a node, or use a faster driver.
  - name: WeirLcoreBusy
    interval: 1m
    input_series:
      - {series: 'weir_lcore_busy_seconds_total{instance="bad",lcore="0"}', values: 0+51x30}
      - {series: 'weir_lcore_busy_seconds_total{instance="good",lcore="0"}', values: 0+45x30}
    alert_rule_test:
      - {alertname: WeirLcoreBusy, eval_time: 0m}
      - alertname: WeirLcoreBusy
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, lcore: "0", severity: warning}
            exp_annotations:
              summary: Lcore 0 of bad is over 80% busy.
              description: Add dpdk.lcores or a node.
  - name: WeirTableNearlyFull
    interval: 1m
    input_series:
      - {series: 'weir_table_flows{instance="bad",table="established"}', values: 91x30}
      - {series: 'weir_table_flows{instance="good",table="established"}', values: 89x30}
      - {series: 'weir_table_capacity_flows{instance="bad",table="established"}', values: 100x30}
      - {series: 'weir_table_capacity_flows{instance="good",table="established"}', values: 100x30}
      - {series: 'weir_table_flows{instance="good",table="recent"}', values: 100x30}
      - {series: 'weir_table_capacity_flows{instance="good",table="recent"}', values: 100x30}
    alert_rule_test:
      - {alertname: WeirTableNearlyFull, eval_time: 0m}
      - alertname: WeirTableNearlyFull
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, table: established, severity: warning}
            exp_annotations:
              summary: The established table of bad is over 90% full.
              description: Raise flows.capacity, and restart weir.
  - name: WeirChangeIsRisky
    interval: 1m
    input_series:
      - {series: 'weir_change_risk{instance="bad"}', values: 2x30}
      - {series: 'weir_change_risk{instance="good"}', values: 1x30}
    alert_rule_test:
      - {alertname: WeirChangeIsRisky, eval_time: 0m}
      - alertname: WeirChangeIsRisky
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: A change of weights on bad could break connections.
              description: weir status names the services and the fix.
  - name: WeirSourcePortsRunOut
    interval: 1m
    input_series:
      - {series: 'weir_service_source_ports_used{instance="bad",service="web"}', values: 81x30}
      - {series: 'weir_service_source_ports_used{instance="good",service="web"}', values: 79x30}
      - {series: 'weir_service_source_ports_capacity{instance="bad",service="web"}', values: 100x30}
      - {series: 'weir_service_source_ports_capacity{instance="good",service="web"}', values: 100x30}
    alert_rule_test:
      - {alertname: WeirSourcePortsRunOut, eval_time: 0m}
      - alertname: WeirSourcePortsRunOut
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, service: web, severity: warning}
            exp_annotations:
              summary: Service web on bad uses over 80% of its source ports.
              description: Add addresses to fullnat.sources, and reload.
  - name: WeirReloadFailed
    interval: 1m
    input_series:
      - {series: 'weir_last_reload_successful{instance="bad"}', values: 0x30}
      - {series: 'weir_last_reload_successful{instance="good"}', values: 0 0 1x30}
    alert_rule_test:
      - {alertname: WeirReloadFailed, eval_time: 0m}
      - alertname: WeirReloadFailed
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: bad refused its config file, and runs the old one.
              description: weir status has the error. Fix the file before a restart, which may fail on it.
  - name: WeirBGPPeerDown
    interval: 1m
    input_series:
      - {series: 'weir_bgp_peer_up{instance="bad",peer="192.0.2.1"}', values: 0x30}
      - {series: 'weir_bgp_peer_up{instance="good",peer="192.0.2.1"}', values: 1x30}
    alert_rule_test:
      - {alertname: WeirBGPPeerDown, eval_time: 0m}
      - alertname: WeirBGPPeerDown
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, peer: 192.0.2.1, severity: warning}
            exp_annotations:
              summary: bad has no BGP session with 192.0.2.1.
              description: weir status has the session's last error.
  - name: WeirVIPNotAnnounced
    interval: 1m
    input_series:
      - {series: 'weir_bgp_vip_announced{job="bad",instance="a",vip="192.0.2.100"}', values: 0x30}
      - {series: 'weir_bgp_vip_announced{job="bad",instance="b",vip="192.0.2.100"}', values: 0x30}
      - {series: 'weir_bgp_vip_announced{job="good",instance="a",vip="192.0.2.100"}', values: 0x30}
      - {series: 'weir_bgp_vip_announced{job="good",instance="b",vip="192.0.2.100"}', values: 1x30}
    alert_rule_test:
      - {alertname: WeirVIPNotAnnounced, eval_time: 0m}
      - alertname: WeirVIPNotAnnounced
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: bad, vip: 192.0.2.100, severity: critical}
            exp_annotations:
              summary: No node announces 192.0.2.100.
              description: weir status on each node says why.
  - name: WeirVIPHasNoSingleOwner
    interval: 1m
    input_series:
      - {series: 'weir_cluster_vip_owned{job="bad",instance="a",vip="192.0.2.100"}', values: 0x30}
      - {series: 'weir_cluster_vip_owned{job="bad",instance="b",vip="192.0.2.100"}', values: 0x30}
      - {series: 'weir_cluster_vip_owned{job="good",instance="a",vip="192.0.2.100"}', values: 0x30}
      - {series: 'weir_cluster_vip_owned{job="good",instance="b",vip="192.0.2.100"}', values: 1x30}
      - {series: 'weir_cluster_vip_owned{job="bad too",instance="a",vip="192.0.2.100"}', values: 1x30}
      - {series: 'weir_cluster_vip_owned{job="bad too",instance="b",vip="192.0.2.100"}', values: 1x30}
    alert_rule_test:
      - {alertname: WeirVIPHasNoSingleOwner, eval_time: 0m}
      - alertname: WeirVIPHasNoSingleOwner
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: bad, vip: 192.0.2.100, severity: critical}
            exp_annotations:
              summary: No node answers for 192.0.2.100, or several do.
              description: weir status on each node shows the election.
          - exp_labels: {job: bad too, vip: 192.0.2.100, severity: critical}
            exp_annotations:
              summary: No node answers for 192.0.2.100, or several do.
              description: weir status on each node shows the election.
  - name: WeirClusterDisconnected
    interval: 1m
    input_series:
      - {series: 'weir_cluster_connected{instance="bad"}', values: 0x30}
      - {series: 'weir_cluster_connected{instance="good"}', values: 1x30}
    alert_rule_test:
      - {alertname: WeirClusterDisconnected, eval_time: 0m}
      - alertname: WeirClusterDisconnected
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations:
              summary: bad cannot reach NATS, so it shares no flows or drains.
              description: Check the NATS servers and the way to them.
  - name: WeirClusterNodeDiffers
    interval: 1m
    input_series:
      - {series: 'weir_cluster_node_differs{instance="bad",node="b"}', values: 1x30}
      - {series: 'weir_cluster_node_differs{instance="good",node="b"}', values: 1x5 0x25}
    alert_rule_test:
      - {alertname: WeirClusterNodeDiffers, eval_time: 0m}
      - alertname: WeirClusterNodeDiffers
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, node: b, severity: warning}
            exp_annotations:
              summary: b places flows differently from bad.
              description: Give all nodes the same hash_seed and backends.
