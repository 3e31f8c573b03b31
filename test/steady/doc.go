// Package steady tests that the Go runtime still works around a pinned lcore under full load.
package steady
