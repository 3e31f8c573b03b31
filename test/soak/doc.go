// Package soak holds real connections through a long random series of changes, failures and restarts.
//
// The full run holds 1,000 TCP connections to a dsr service, half of them IPv6, through 200 steps: reweights,
// drains, resets, reloads, bad reloads, backend failures and removals, SYN floods, and restarts by SIGTERM and
// SIGKILL. The short form in `make test` has 30 steps. New connections join throughout, except while a failure
// is not yet detected and in the 2 s before the change that precedes a SIGKILL.
//
// One process takes the last 120 steps. Over the last 90, its packet buffers, goroutines and open files must
// not grow, nor its resident memory by more than 12 MiB.
package soak
