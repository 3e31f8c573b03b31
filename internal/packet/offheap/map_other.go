//go:build !linux

package offheap

// Elsewhere the Go heap serves, so that the libraries build on any system.
func mapMemory(size, _ int, _ usage) ([]byte, error) { return make([]byte, max(size, 64<<10)), nil }

func unmapMemory([]byte) error { return nil }
