// Package consistency counts the connections that changes break, as the load outgrows the flow tables.
// `make bench ONLY=consistency` runs its benchmark, and docs/reference/performance.md has the method.
//
// The same packets go to the real dataplane on a fake clock, to stateless HRW and to an LRU table.
// Nothing is timed, so every machine gives the same figures.
package consistency
