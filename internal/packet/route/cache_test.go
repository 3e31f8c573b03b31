package route

import (
	"net/netip"
	"testing"
)

func TestAnswersAgeOnlyAfterAChange(t *testing.T) {
	c, client := NewCache(), netip.MustParseAddr("203.0.113.1")
	expect := func(epochs int, changed bool, class Class, freshness Freshness) {
		t.Helper()
		for range epochs {
			c.Advance(changed)
		}
		if got, how := c.Get(client); got != class || how != freshness {
			t.Fatalf("got class %d and freshness %d, want %d and %d", got, how, class, freshness)
		}
	}
	c.Vote(client, 3)
	expect(0, false, 3, Guessed)
	c.Put(client, 7)
	expect(10, false, 7, Fresh)
	expect(1, true, 7, Stale)
	expect(maxAge, false, 7, Guessed)
	c.Put(client, 8)
	expect(1000, false, 8, Fresh)
}

func TestFullCacheNeverGivesAnotherClientsAnswer(t *testing.T) {
	c, client := NewCache(), netip.MustParseAddr("2001:db8::")
	c.seed = [2]uint64{0x243f6a8885a308d3, 0x13198a2e03707344}
	for i := range 2 * cacheSets * cacheWays {
		client = client.Next()
		if _, freshness := c.Get(client); freshness != Guessed {
			t.Fatalf("%s is known before it was put", client)
		}
		c.Put(client, Class(i%MaxClasses))
		if class, freshness := c.Get(client); class != Class(i%MaxClasses) || freshness != Fresh {
			t.Fatalf("%s has class %d and freshness %d", client, class, freshness)
		}
	}
}
