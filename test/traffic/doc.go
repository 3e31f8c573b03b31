// Package traffic tests that changes break no connection on a busy site. It drives the real
// dataplane with queues in memory, on a clock of its own, so it needs no root.
//
// The tables have 1/64 of their default size. Tests give rates and counts as on a full-sized
// site, and the rig divides them.
package traffic
