package dataplane

import "github.com/weir-lb/weir/internal/packet/flows"

// A tokenBucket limits a rate. The zero value is a full bucket.
type tokenBucket struct {
	spent int
	at    flows.Millis
}

// rateLimits are separate, so that a flood of one kind cannot starve the others.
type rateLimits struct {
	tooBig, reject, echo, neighbor, punt, puntNeighbor tokenBucket
}

func (b *tokenBucket) allow(now flows.Millis, perMilli, burst int) bool {
	b.spent, b.at = max(b.spent-int(now-b.at)*perMilli, 0), now
	if b.spent == burst {
		return false
	}
	b.spent++
	return true
}
