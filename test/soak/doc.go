// Package soak holds real connections through a long random series of changes, failures and restarts.
//
// The full run holds 1,000 TCP connections to a dsr service, half of them IPv6, through 220 steps: reweights,
// drains, resets, reloads, bad reloads, backend failures and removals, floods, and restarts by SIGTERM and
// SIGKILL. The short form in `make test` has 33 steps. New connections join throughout, except while a failure
// is not yet detected and in the 2 s before the change that precedes a SIGKILL.
//
// The tables hold only 2,048 flows. Junk keeps them overflowing, through the restarts too: bare ACKs, handshakes
// without data, and lookups on a UDP service, where 50 lasting flows must also keep their backends.
//
// One process takes the last 132 steps. Over the last 99, its packet buffers, goroutines and open files must
// not grow, nor its heap's goal or the rest of its resident memory by more than 12 MiB.
package soak
