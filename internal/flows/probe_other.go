//go:build !amd64

package flows

func (*recent) prefetch([]uint64) {}

func (r *recent) probe(hashes []uint64, hints []uint8) { r.probePortable(hashes, hints) }
