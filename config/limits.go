package config

import "time"

const (
	maxFileSize = 16 << 20
	// The largest config has about a third of these values, once its aliases are expanded.
	maxValues       = 2 << 20
	maxExpandedSize = 4 * maxFileSize
	maxProblems     = 10_000
	maxWarnings     = 100
	maxIncluded     = maxServices

	maxServices           = 4096
	maxBackendsPerService = 4096
	maxBackends           = 65535
	maxRangesPerService   = 64
	maxRanges             = 16384
	maxPorts              = 32   // DPDK's RTE_MAX_ETHPORTS
	maxCPU                = 1023 // the last of a cpu_set_t
	maxFlows              = 64 << 20
	minRecent             = 1024

	maxPeers       = 64
	maxCommunities = 64
	maxNATSServers = 64
	maxReplicas    = 5 // JetStream's

	maxPathLen      = 4095 // PATH_MAX less the NUL
	maxNameLen      = 255
	maxInterfaceLen = 15  // IFNAMSIZ less the NUL
	maxSocketLen    = 107 // sun_path less the NUL

	minMTU     = 576
	minIPv6MTU = 1280
	maxMTU     = 9216
	maxVLAN    = 4094
	maxVNI     = 1<<24 - 1

	maxDuration      = 7 * 24 * time.Hour
	minFlowTimeout   = time.Second
	minCheckInterval = 10 * time.Millisecond
	minCheckTimeout  = time.Millisecond
	maxCheckStreak   = 1000
)
