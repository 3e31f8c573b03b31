version: "2"

run:
  tests: true

linters:
  default: standard
  enable:
    - bodyclose
    - depguard
    - durationcheck
    - errorlint
    - gocheckcompilerdirectives
    - makezero
    - nilnesserr
    - nolintlint
    - reassign
    - wastedassign
  settings:
    # Imports point one way: commands, servers, control, devices, host, packet path, leaves.
    depguard:
      rules:
        # Any layer may import these.
        leaves:
          list-mode: lax
          files: ["**/internal/escape/**", "**/internal/periodic/**", "**/internal/ratelimit/**", "**/internal/report/**", "**/internal/subnet/**", "**/internal/weight/**", "**/config/**", "!$test"]
          deny:
            - {pkg: github.com/weir-lb/weir/internal/command, desc: &upward "imports must point down the layers; see .golangci.yml"}
            - {pkg: github.com/weir-lb/weir/internal/server, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/control, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/device, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/host, desc: *upward}
            - {pkg: github.com/weir-lb/weir/dataplane, desc: *upward}
            - {pkg: github.com/weir-lb/weir/backends, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/packet, desc: *upward}
        # These are usable without the rest of weir.
        libraries:
          list-mode: lax
          files: ["**/efd/**", "**/hrw/**", "!$test"]
          deny:
            - {pkg: github.com/weir-lb/weir/internal/command, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/server, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/control, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/device, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/host, desc: *upward}
            - {pkg: github.com/weir-lb/weir/dataplane, desc: *upward}
            - {pkg: github.com/weir-lb/weir/backends, desc: *upward}
            - {pkg: github.com/weir-lb/weir/config, desc: *upward}
        # The packet path, and the snapshots that it reads.
        packet-path:
          list-mode: lax
          files: ["**/internal/packet/**", "**/backends/**", "**/internal/pools/**", "!$test"]
          deny:
            - {pkg: github.com/weir-lb/weir/internal/command, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/server, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/control, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/device, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/host, desc: *upward}
            - {pkg: github.com/weir-lb/weir/dataplane, desc: *upward}
        # It puts the packet path together.
        dataplane:
          list-mode: lax
          files: ["**/dataplane/**", "!$test"]
          deny:
            - {pkg: github.com/weir-lb/weir/internal/command, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/server, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/control, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/device, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/host, desc: *upward}
        # The host's network.
        host:
          list-mode: lax
          files: ["**/internal/host/**", "!$test"]
          deny:
            - {pkg: github.com/weir-lb/weir/internal/command, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/server, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/control, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/device, desc: *upward}
            - {pkg: github.com/weir-lb/weir/dataplane, desc: *upward}
        # Devices may ask the host about its interfaces.
        devices:
          list-mode: lax
          files: ["**/internal/device/**", "!$test"]
          deny:
            - {pkg: github.com/weir-lb/weir/internal/command, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/server, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/control, desc: *upward}
            - {pkg: github.com/weir-lb/weir/dataplane, desc: *upward}
        # Control reaches devices only through the dataplane.
        control:
          list-mode: lax
          files: ["**/internal/control/**", "!$test"]
          deny:
            - {pkg: github.com/weir-lb/weir/internal/command, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/server, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/device, desc: *upward}
        # The daemon hands the servers what they report on.
        servers:
          list-mode: lax
          files: ["**/internal/server/**", "!$test"]
          deny:
            - {pkg: github.com/weir-lb/weir/internal/command, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/control, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/device, desc: *upward}
            - {pkg: github.com/weir-lb/weir/internal/host, desc: *upward}
            - {pkg: github.com/weir-lb/weir/dataplane, desc: *upward}
    nolintlint:
      require-explanation: true
      require-specific: true
    staticcheck:
      checks: ["SA*", "S1*"]
  exclusions:
    presets:
      - std-error-handling

formatters:
  enable:
    - gofmt

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
