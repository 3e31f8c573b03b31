//go:build !amd64

package flows

func (t *Tracker) hashKeys(b *Burst) { t.hashKeysPortable(b) }

func (t *Tracker) sort(b *Burst) { t.sortPortable(b) }

func (*recent) prefetchVacancies(*Burst, []uint8) {}
