openapi: 3.1.0
info:
  title: weir's admin API
  version: "1"
  description: HTTP on the Unix socket `admin.socket`. api.md explains the fields. Later releases may add some.
servers:
  - url: http://weir
paths:
  /v1/status:
    get:
      operationId: getStatus
      summary: Counters, services, ports, BGP and the cluster
      responses:
        "200": {description: The status, content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/reload:
    post:
      operationId: reload
      summary: Apply the config file, all of it or none
      responses:
        "200": {description: The file is in force, content: {application/json: {schema: {$ref: "#/components/schemas/Reload"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/plan:
    post:
      operationId: plan
      summary: Say what a config would do, and change nothing
      parameters:
        - {name: name, in: query, description: What errors call the config, schema: {type: string}}
        - {name: files, in: query, description: The body is a JSON list of the config and then its included files, schema: {type: boolean}}
      requestBody:
        required: true
        content:
          application/yaml: {schema: {type: string}}
          application/json:
            schema:
              type: array
              items: {type: object, required: [name, data], properties: {name: {type: string}, data: {type: string, description: Base64}}}
      responses:
        "200": {description: The preview, content: {application/json: {schema: {$ref: "#/components/schemas/Preview"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/backends:
    get:
      operationId: listBackends
      summary: List the backends, and those that commands have removed
      parameters:
        - {name: service, in: query, schema: {type: string}}
      responses:
        "200": {description: The backends, content: {application/json: {schema: {$ref: "#/components/schemas/Pools"}}}}
        default: {$ref: "#/components/responses/Error"}
    post:
      operationId: addBackend
      summary: Add a backend; safe to repeat
      parameters:
        - $ref: "#/components/parameters/service"
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/NewBackend"}}}}
      responses:
        "200": {$ref: "#/components/responses/PoolChange"}
        default: {$ref: "#/components/responses/Error"}
  /v1/backend:
    parameters:
      - $ref: "#/components/parameters/service"
      - $ref: "#/components/parameters/name"
    get:
      operationId: getBackend
      summary: One backend's state
      responses:
        "200": {$ref: "#/components/responses/Backend"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: removeBackend
      summary: Remove a backend, which breaks its flows; safe to repeat
      responses:
        "200": {$ref: "#/components/responses/PoolChange"}
        default: {$ref: "#/components/responses/Error"}
  /v1/backend/weight:
    parameters:
      - $ref: "#/components/parameters/service"
      - $ref: "#/components/parameters/name"
    put:
      operationId: overrideWeight
      summary: Override a backend's weight; 0 drains it
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [weight]
              properties:
                weight: {type: number, minimum: 0}
                timeout: {type: string, description: When a drain moves the flows that are left, examples: [5m]}
      responses:
        "200": {$ref: "#/components/responses/Backend"}
        default: {$ref: "#/components/responses/Error"}
    delete:
      operationId: resetWeight
      summary: Remove a backend's override
      responses:
        "200": {$ref: "#/components/responses/Backend"}
        default: {$ref: "#/components/responses/Error"}
  /v1/lookup:
    get:
      operationId: lookUpFlow
      summary: Where the next packet of a flow would go
      parameters:
        - {name: protocol, in: query, required: true, schema: {enum: [tcp, udp]}}
        - {name: client, in: query, required: true, schema: {type: string, examples: ["203.0.113.7:40000"]}}
        - {name: vip, in: query, required: true, schema: {type: string, examples: ["198.51.100.1:80"]}}
      responses:
        "200": {description: The backend and why, content: {application/json: {schema: {$ref: "#/components/schemas/Lookup"}}}}
        default: {$ref: "#/components/responses/Error"}
  /v1/flows:
    get:
      operationId: listFlows
      summary: Stream the flows
      parameters:
        - {name: service, in: query, schema: {type: string}}
        - {name: backend, in: query, schema: {type: string}}
        - {name: limit, in: query, description: 0 for all, schema: {type: integer, minimum: 0}}
      responses:
        "200":
          description: The flows, one to a line
          content:
            application/json:
              schema:
                type: object
                required: [flows, truncated]
                properties:
                  flows: {type: array, items: {$ref: "#/components/schemas/Flow"}}
                  truncated: {type: boolean}
        default: {$ref: "#/components/responses/Error"}
  /v1/capture:
    get:
      operationId: capture
      summary: Stream packets
      parameters:
        - {name: filter, in: query, description: As in tcpdump, schema: {type: string}}
        - {name: drops, in: query, description: Only dropped packets, schema: {type: boolean}}
        - {name: count, in: query, description: 0 for no limit, schema: {type: integer, minimum: 0}}
        - {name: snaplen, in: query, schema: {type: integer, minimum: 1, maximum: 65535}}
      responses:
        "200": {description: The packets, content: {application/x-pcapng: {}}}
        default: {$ref: "#/components/responses/Error"}
components:
  parameters:
    service: {name: service, in: query, required: true, schema: {type: string}}
    name: {name: name, in: query, required: true, description: The backend's name, schema: {type: string}}
  responses:
    Backend: {description: The backend as it now stands, content: {application/json: {schema: {$ref: "#/components/schemas/ServiceBackend"}}}}
    PoolChange: {description: The change is in force, content: {application/json: {schema: {$ref: "#/components/schemas/PoolChange"}}}}
    Error:
      description: The cause and the fix
      content: {application/json: {schema: {type: object, required: [error], properties: {error: {type: string}}}}}
  # The rest is written by: go test ./test/openapi -run Schemas -update
  schemas:
    Agent:
      type: object
      required: [percent, state]
      properties:
        percent: {type: number}
        weight: {type: integer}
        state: {type: string}
        description: {type: string}
        problem: {type: string}
        held: {type: boolean}
    BGP:
      type: object
      required: [asn, router_id, peers, vips]
      properties:
        asn: {type: integer}
        router_id: {type: string}
        peers: {type: array, items: {$ref: "#/components/schemas/Peer"}}
        vips: {type: array, items: {$ref: "#/components/schemas/VIP"}}
        sources: {type: array, items: {$ref: "#/components/schemas/VIP"}}
    Backend:
      type: object
      required: [name, address, weight, state, overridden, share, reachable, packets, bytes, flows, clients, effective_weight]
      properties:
        name: {type: string}
        address: {type: string}
        weight: {type: number}
        state: {type: string}
        overridden: {type: boolean}
        health: {type: string}
        cause: {type: string}
        share: {type: number}
        reachable: {type: boolean}
        packets: {type: integer}
        bytes: {type: integer}
        flows: {type: integer}
        clients: {type: integer}
        deadline: {type: string}
        timed_out: {type: boolean}
        overdue: {type: boolean}
        added: {type: boolean}
        effective_weight: {type: number}
        agent: {$ref: "#/components/schemas/Agent"}
        slow_start: {$ref: "#/components/schemas/SlowStart"}
    BondMember:
      type: object
      required: [name, link_up, active]
      properties:
        name: {type: string}
        link_up: {type: boolean}
        active: {type: boolean}
    Breakage:
      type: object
      required: [flows, backends, risk]
      properties:
        flows: {type: integer}
        backends: {type: array, items: {$ref: "#/components/schemas/BrokenFlows"}}
        risk: {$ref: "#/components/schemas/Risk"}
    BrokenFlows:
      type: object
      required: [service, backend, flows, cause]
      properties:
        service: {type: string}
        backend: {type: string}
        flows: {type: integer}
        cause: {type: string}
        estimated: {type: boolean}
    Cluster:
      type: object
      required: [name, node, connected, caught_up, nodes, records_sent, records_received, records_bad]
      properties:
        name: {type: string}
        node: {type: string}
        connected: {type: boolean}
        caught_up: {type: boolean}
        problem: {type: string}
        nodes: {type: array, items: {$ref: "#/components/schemas/Node"}}
        warnings: {type: array, items: {type: string}}
        records_sent: {type: integer}
        records_received: {type: integer}
        records_bad: {type: integer}
        vips: {type: array, items: {$ref: "#/components/schemas/ElectedVIP"}}
    ClusterFlows:
      type: object
      required: [flows]
      properties:
        flows: {type: integer}
        clients: {type: integer}
        incomplete: {type: string}
    Driver:
      type: object
      required: [name]
      properties:
        name: {type: string}
        rx_burst_mode: {type: string}
        tx_burst_mode: {type: string}
        offloads: {type: array, items: {type: string}}
    ElectedVIP:
      type: object
      required: [address, owned]
      properties:
        address: {type: string}
        owner: {type: string}
        backup: {type: string}
        owned: {type: boolean}
    Flow:
      type: object
      required: [protocol, client, vip, service, backend, state, table, kind, idle_seconds, displaced]
      properties:
        protocol: {type: string}
        client: {type: string}
        vip: {type: string}
        service: {type: string}
        backend: {type: string}
        state: {type: string}
        table: {type: string}
        kind: {type: string}
        idle_seconds: {type: number}
        displaced: {type: boolean}
        source: {type: string}
    FlowKinds:
      type: object
      required: [half_open, closed, unconfirmed, silent, conversation, client]
      properties:
        half_open: {type: integer}
        closed: {type: integer}
        unconfirmed: {type: integer}
        silent: {type: integer}
        conversation: {type: integer}
        client: {type: integer}
    Flows:
      type: object
      required: [recent, established, recent_capacity, capacity, untracked, evicted, promoted, failed_inserts, expired]
      properties:
        recent: {type: integer}
        established: {type: integer}
        recent_capacity: {type: integer}
        capacity: {type: integer}
        untracked: {type: integer}
        evicted: {type: integer}
        promoted: {type: integer}
        failed_inserts: {type: integer}
        expired: {type: integer}
    FullNAT:
      type: object
      required: [connections, capacity]
      properties:
        connections: {type: integer}
        capacity: {type: integer}
    Lcore:
      type: object
      required: [packets, busy_seconds, polls, stalls]
      properties:
        packets: {type: integer}
        busy_seconds: {type: number}
        polls: {type: integer}
        stalls: {type: integer}
    Lookup:
      type: object
      required: [protocol, client, vip]
      properties:
        protocol: {type: string}
        client: {type: string}
        vip: {type: string}
        service: {type: string}
        backend: {type: string}
        address: {type: string}
        why: {type: string}
        source: {type: string}
        backup: {type: string}
        leaves: {type: string}
        if_new: {type: string}
        closed: {type: boolean}
        drop: {type: string}
        to_kernel: {type: boolean}
        quic: {type: boolean}
    Lookups:
      type: object
      required: [recent, efd, hrw, overflow, old_weights]
      properties:
        recent: {type: integer}
        efd: {type: integer}
        hrw: {type: integer}
        overflow: {type: integer}
        old_weights: {type: integer}
    NewBackend:
      type: object
      required: [address]
      properties:
        address: {type: string}
        port: {type: integer}
        name: {type: string}
        weight: {type: number}
        mac: {type: string}
        quic_id: {type: string}
    Node:
      type: object
      required: [name, seen_seconds]
      properties:
        name: {type: string}
        seen_seconds: {type: number}
        differs: {type: array, items: {type: string}}
        not_ready: {type: string}
    Packets:
      type: object
      required: [received, forwarded, to_kernel, dropped, generated]
      properties:
        received: {type: integer}
        forwarded: {type: integer}
        to_kernel: {type: integer}
        dropped: {type: integer}
        generated: {type: integer}
    Peer:
      type: object
      required: [address, asn, state, state_seconds, sessions, announced]
      properties:
        address: {type: string}
        asn: {type: integer}
        state: {type: string}
        state_seconds: {type: number}
        sessions: {type: integer}
        announced: {type: integer}
        problem: {type: string}
        interface: {type: string}
        bfd: {type: string}
        bfd_failures: {type: integer}
    PoolBackend:
      type: object
      required: [service, name, weight, origin]
      properties:
        service: {type: string}
        name: {type: string}
        address: {type: string}
        port: {type: integer}
        weight: {type: number}
        origin: {type: string}
        state: {type: string}
        problem: {type: string}
    PoolChange:
      type: object
      required: [service, name, weight, origin, changed]
      properties:
        service: {type: string}
        name: {type: string}
        address: {type: string}
        port: {type: integer}
        weight: {type: number}
        origin: {type: string}
        state: {type: string}
        problem: {type: string}
        changed: {type: boolean}
        breaks: {type: integer}
        warning: {type: string}
    Pools:
      type: object
      required: [backends]
      properties:
        backends: {type: array, items: {$ref: "#/components/schemas/PoolBackend"}}
    Port:
      type: object
      required: [name, link_up, speed_mbps, received, sent, missed, errors, no_buffer, buffers_in_use, driver, recoveries]
      properties:
        name: {type: string}
        interface: {type: string}
        link_up: {type: boolean}
        speed_mbps: {type: integer}
        received: {type: integer}
        sent: {type: integer}
        missed: {type: integer}
        errors: {type: integer}
        no_buffer: {type: integer}
        buffers_in_use: {type: integer}
        driver: {$ref: "#/components/schemas/Driver"}
        members: {type: array, items: {$ref: "#/components/schemas/BondMember"}}
        fault: {type: string}
        recoveries: {type: integer}
    Preview:
      type: object
      required: [breakage, before, after, hash_seed_changes]
      properties:
        breakage: {$ref: "#/components/schemas/Breakage"}
        needs_restart: {type: array, items: {type: string}}
        before: {type: array, items: {type: object, description: A service as in the config}}
        after: {type: array, items: {type: object, description: A service as in the config}}
        hash_seed_changes: {type: boolean}
        access_notes: {type: object, additionalProperties: {type: string}}
    QUIC:
      type: object
      required: [routed, unroutable]
      properties:
        routed: {type: integer}
        unroutable: {type: integer}
    Readiness:
      type: object
      required: [ready, vips]
      properties:
        ready: {type: boolean}
        reason: {type: string}
        detail: {type: string}
        vips: {type: array, items: {$ref: "#/components/schemas/VIPReadiness"}}
    Reload:
      type: object
      required: [applied, failed, breakage]
      properties:
        applied: {type: integer}
        failed: {type: integer}
        last_error: {type: string}
        breakage: {$ref: "#/components/schemas/Breakage"}
        warnings: {type: array, items: {type: string}}
    Reloads:
      type: object
      required: [applied, failed]
      properties:
        applied: {type: integer}
        failed: {type: integer}
        last_error: {type: string}
    Risk:
      type: object
      required: [level, message]
      properties:
        level: {type: string}
        services: {type: array, items: {type: string}}
        message: {type: string}
        fix: {type: string}
    Service:
      type: object
      required: [name, vip, port, protocol, forward, backends, flows]
      properties:
        name: {type: string}
        vip: {type: string}
        port: {type: string}
        protocol: {type: string}
        forward: {type: string}
        backends: {type: array, items: {$ref: "#/components/schemas/Backend"}}
        flows: {$ref: "#/components/schemas/ServiceFlows"}
        source_ports: {$ref: "#/components/schemas/SourcePorts"}
        tunnel: {$ref: "#/components/schemas/Tunnel"}
    ServiceBackend:
      type: object
      required: [service, name, address, weight, state, overridden, share, reachable, packets, bytes, flows, clients, effective_weight]
      properties:
        service: {type: string}
        name: {type: string}
        address: {type: string}
        weight: {type: number}
        state: {type: string}
        overridden: {type: boolean}
        health: {type: string}
        cause: {type: string}
        share: {type: number}
        reachable: {type: boolean}
        packets: {type: integer}
        bytes: {type: integer}
        flows: {type: integer}
        clients: {type: integer}
        deadline: {type: string}
        timed_out: {type: boolean}
        overdue: {type: boolean}
        added: {type: boolean}
        effective_weight: {type: number}
        agent: {$ref: "#/components/schemas/Agent"}
        slow_start: {$ref: "#/components/schemas/SlowStart"}
        warning: {type: string}
        breaks: {type: integer}
        cluster: {$ref: "#/components/schemas/ClusterFlows"}
    ServiceFlows:
      type: object
      required: [recent, established, evicted, overflow, old_weights]
      properties:
        recent: {$ref: "#/components/schemas/FlowKinds"}
        established: {$ref: "#/components/schemas/FlowKinds"}
        evicted: {$ref: "#/components/schemas/FlowKinds"}
        max_flows: {type: integer}
        fullnat: {$ref: "#/components/schemas/FlowKinds"}
        overflow: {type: integer}
        at_risk: {type: array, items: {type: string}}
        old_weights: {type: boolean}
    SlowStart:
      type: object
      required: [percent, until]
      properties:
        percent: {type: number}
        until: {type: string}
    SourcePorts:
      type: object
      required: [backend, used, capacity]
      properties:
        backend: {type: string}
        used: {type: integer}
        capacity: {type: integer}
    Status:
      type: object
      required: [packets, drops, lookups, flows, change_risk, services]
      properties:
        packets: {$ref: "#/components/schemas/Packets"}
        drops: {type: object, additionalProperties: {type: integer}}
        lookups: {$ref: "#/components/schemas/Lookups"}
        flows: {$ref: "#/components/schemas/Flows"}
        fullnat: {$ref: "#/components/schemas/FullNAT"}
        quic: {$ref: "#/components/schemas/QUIC"}
        change_risk: {$ref: "#/components/schemas/Risk"}
        services: {type: array, items: {$ref: "#/components/schemas/Service"}}
        lcores: {type: array, items: {$ref: "#/components/schemas/Lcore"}}
        ports: {type: array, items: {$ref: "#/components/schemas/Port"}}
        reloads: {$ref: "#/components/schemas/Reloads"}
        bgp: {$ref: "#/components/schemas/BGP"}
        cluster: {$ref: "#/components/schemas/Cluster"}
        readiness: {$ref: "#/components/schemas/Readiness"}
        pool_edits: {type: array, items: {$ref: "#/components/schemas/PoolBackend"}}
    Tunnel:
      type: object
      required: [port]
      properties:
        port: {type: integer}
        vni: {type: integer}
        mac: {type: string}
    VIP:
      type: object
      required: [address, announced]
      properties:
        address: {type: string}
        announced: {type: boolean}
        reason: {type: string}
    VIPReadiness:
      type: object
      required: [address, ready]
      properties:
        address: {type: string}
        ready: {type: boolean}
        reason: {type: string}
