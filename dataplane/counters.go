package dataplane

// A dropReason is why a packet was dropped.
type dropReason uint8

// docs/operate/operations.md explains each reason.
const (
	noDrop dropReason = iota
	dropTruncated
	dropMalformed
	dropOversize
	dropNotForUs
	dropNoService
	dropNoBackend
	dropNoRoute
	dropNoNeighbor
	dropNoSource
	dropTooBig
	dropFragmentTimeout
	dropAnswered
	dropRateLimited
	dropKernelFull
	dropNoBuffer
	dropTxFull
	dropDenied
	dropRejected
	dropNoConnection
	dropNoPort
	dropTableFull
	numDropReasons
)

var dropReasonNames = [numDropReasons]string{
	dropTruncated:       "truncated",
	dropMalformed:       "malformed",
	dropOversize:        "oversize",
	dropNotForUs:        "not_for_us",
	dropNoService:       "no_service",
	dropNoBackend:       "no_backend",
	dropNoRoute:         "no_route",
	dropNoNeighbor:      "no_neighbor",
	dropNoSource:        "no_source",
	dropTooBig:          "too_big",
	dropFragmentTimeout: "fragment_timeout",
	dropAnswered:        "answered",
	dropRateLimited:     "rate_limited",
	dropKernelFull:      "kernel_full",
	dropNoBuffer:        "no_buffer",
	dropTxFull:          "tx_full",
	dropDenied:          "denied",
	dropRejected:        "rejected",
	dropNoConnection:    "no_connection",
	dropNoPort:          "no_port",
	dropTableFull:       "table_full",
}

// counters are written only by their lcore, so plain stores of aligned words are enough.
// Other goroutines read them with atomic loads.
type counters struct {
	clock                      uint64 // a flows.Millis
	polls, packets             uint64
	stalls                     uint64
	busy                       uint64 // nanoseconds
	forwarded, toKernel        uint64
	drops                      [numDropReasons]uint64
	quicRouted, quicUnroutable uint64
}

// traffic counts IP packets, at the size that they arrived with.
type traffic struct {
	packets, bytes uint64
}
