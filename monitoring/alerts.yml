# Prometheus alert rules for weir. They expect the scrape job to be called weir.
groups:
  - name: weir
    rules:
      - alert: WeirDown
        expr: up{job="weir"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot reach weir on {{ $labels.instance }}.
          description: Run systemctl status weir there, and check metrics.listen.
      - alert: WeirNotReady
        expr: weir_not_ready == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot forward: {{ $labels.reason }}."
          description: weir status gives the cause and the fix.
      - alert: WeirServiceHasNoBackend
        expr: weir_service_active_backends == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Service {{ $labels.service }} on {{ $labels.instance }} has no backend for new flows.
          description: weir status says why each is down or drained.
      - alert: WeirBackendDown
        expr: weir_backend_healthy == 0 and weir_backend_weight > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Backend {{ $labels.backend }} of {{ $labels.service }} fails the checks of {{ $labels.instance }}.
          description: weir status gives the cause. A drained backend raises no alert.
      - alert: WeirBackendUnreachable
        expr: weir_backend_reachable == 0 and weir_backend_weight > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no next hop for backend {{ $labels.backend }} of {{ $labels.service }}."
          description: Check the route to it, and that it answers ARP or neighbour discovery.
      - alert: WeirDropsPackets
        expr: rate(weir_dropped_packets_total{reason!~"answered|denied|no_connection|no_service|not_for_us|too_big"}[5m]) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops packets as {{ $labels.reason }}."
          description: The manual's operations page has the fix for each reason.
      - alert: WeirPortDown
        expr: weir_port_up == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Port {{ $labels.port }} of {{ $labels.instance }} has no link.
          description: Check the cable and the switch.
      - alert: WeirPortMissesPackets
        expr: rate(weir_port_missed_packets_total[5m]) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Port {{ $labels.port }} of {{ $labels.instance }} gets packets faster than weir takes them.
          description: Add dpdk.lcores or a node, or use a faster driver.
      - alert: WeirLcoreBusy
        expr: rate(weir_lcore_busy_seconds_total[5m]) > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Lcore {{ $labels.lcore }} of {{ $labels.instance }} is over 80% busy.
          description: Add dpdk.lcores or a node.
      - alert: WeirTableNearlyFull
        expr: weir_table_flows{table!="recent"} / weir_table_capacity_flows > 0.9
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The {{ $labels.table }} table of {{ $labels.instance }} is over 90% full.
          description: Raise flows.capacity, and restart weir.
      - alert: WeirChangeIsRisky
        expr: weir_change_risk == 2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A change of weights on {{ $labels.instance }} could break connections.
          description: weir status names the services and the fix.
      - alert: WeirSourcePortsRunOut
        expr: weir_service_source_ports_used / weir_service_source_ports_capacity > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Service {{ $labels.service }} on {{ $labels.instance }} uses over 80% of its source ports.
          description: Add addresses to fullnat.sources, and reload.
      - alert: WeirReloadFailed
        expr: weir_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its config file, and runs the old one."
          description: weir status has the error. Fix the file before a restart, which may fail on it.
      - alert: WeirBGPPeerDown
        expr: weir_bgp_peer_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has no BGP session with {{ $labels.peer }}."
          description: weir status has the session's last error.
      - alert: WeirVIPNotAnnounced
        expr: max without (instance) (weir_bgp_vip_announced) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No node announces {{ $labels.vip }}.
          description: weir status on each node says why.
      - alert: WeirVIPHasNoSingleOwner
        expr: sum without (instance) (weir_cluster_vip_owned) != 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No node answers for {{ $labels.vip }}, or several do.
          description: weir status on each node shows the election.
      - alert: WeirClusterDisconnected
        expr: weir_cluster_connected == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach NATS, so it shares no flows or drains."
          description: Check the NATS servers and the way to them.
      - alert: WeirClusterNodeDiffers
        expr: weir_cluster_node_differs == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} places flows differently from {{ $labels.instance }}."
          description: Give all nodes the same hash_seed and backends.
