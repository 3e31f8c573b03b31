//go:build !amd64

package flows

func (t *Tracker) hashKeys(b *Burst) { t.hashKeysPortable(b) }

func (t *Tracker) classify(b *Burst) { t.classifyPortable(b) }

func (*Tracker) prefetchFreeSlots(*Burst, []uint8) {}

func (*Tracker) overflowSYNs(*Burst, []uint8, *Service) int { return 0 }

func (*Tracker) lookUpCached(*Burst) bool { return false }
