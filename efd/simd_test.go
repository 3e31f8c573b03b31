package efd

import (
	"math/rand/v2"
	"testing"

	"github.com/weir-lb/weir/internal/packet/simd"
	"github.com/weir-lb/weir/internal/packet/simd/simdtest"
)

// randomGroup leaves noise beyond the n keys, as removals do.
func randomGroup(random *rand.Rand, n int) *group {
	g := &group{start: uint16(random.Uint32())}
	for range maxGroupKeys {
		g.add(random.Uint32(), random.Uint32(), 0, 0)
	}
	g.n = uint8(n)
	return g
}

func TestSIMDSolverMatchesPortable(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		random := rand.New(rand.NewPCG(1, 1))
		for round := range 4 * (maxGroupKeys + 1) {
			g, s := randomGroup(random, round/4), newSolver([]int{32, 32, 17, 1}[round%4])
			got, want := s.blank, s.blank
			unsolved := searchPortable(g, s.mask, &want)
			if left := search(g, s.mask, &got); left != unsolved {
				t.Fatalf("%d keys: bits %#x are unsolved, want %#x", g.n, left, unsolved)
			}
			if unsolved != 0 {
				continue
			}
			fill(g, &got)
			fillPortable(g, &want)
			if got != want {
				t.Fatalf("%d keys: got %x, want %x", g.n, got, want)
			}
			if wrong := wrongBitsPortable(g, &got) & s.mask; wrong != 0 {
				t.Fatalf("%d keys: bits %#x are wrong", g.n, wrong)
			}
			g.h1h2[random.IntN(int(g.n)+1)%maxGroupKeys] = random.Uint32()
			if wrong, want := wrongBits(g, &got), wrongBitsPortable(g, &got); wrong != want {
				t.Fatalf("%d keys: bits %#x are wrong, want %#x", g.n, wrong, want)
			}
		}
	})
}

func TestSearchNamesTheBitsWithNoSolution(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		const disputed = 0x8001_0401
		g := randomGroup(rand.New(rand.NewPCG(2, 2)), 4)
		g.add(g.h1h2[0], g.value[0]^disputed, 0, 0)
		if left := search(g, ^uint32(0), new(solution)); left != disputed {
			t.Errorf("bits %#x are unsolved, want %#x", left, disputed)
		}
	})
}

// noisyOnline is an online half with random choices and solutions.
func noisyOnline(random *rand.Rand, chunks int) *online {
	o := &online{
		headers: make([]uint64, chunks*chunkWords),
		groups:  make([]cell, chunks*chunkGroups),
		shadow:  new(shadow),
		chunks:  uint64(chunks),
	}
	for i := range o.headers {
		o.headers[i] = random.Uint64() &^ writing
	}
	for i := range o.groups {
		for j := range o.groups[i] {
			o.groups[i][j] = random.Uint64()
		}
	}
	return o
}

func TestLocateNotesTheHeaderAndGroup(t *testing.T) {
	simdtest.Use(t, simd.AVX2)
	random := rand.New(rand.NewPCG(7, 7))
	o := noisyOnline(random, 13)
	for range 5000 {
		hash := random.Uint64()
		chunk, bin := uint32(chunkOf(hash, o.chunks)), binOf(hash)
		header := chunk*chunkWords + uint32(bin/wordBins)
		word := o.headers[header]
		want := located{word: word, header: header, group: chunk*chunkGroups + uint32(candidates[bin][choiceOf(uint32(word), bin)])}
		var got located
		if o.locate([]uint64{hash}, &got); got != want {
			t.Fatalf("hash %#x: got %+v, want %+v", hash, got, want)
		}
	}
}

// Lookup repairs whatever read gives up on, so only this test sees assembly that gives up too often.
func TestReadGivesUpOnExactlyTheOverlappedKeys(t *testing.T) {
	simdtest.Each(t, func(t *testing.T) {
		random := rand.New(rand.NewPCG(3, 3))
		for n := 1; n <= MaxBatch; n++ {
			o := noisyOnline(random, 1+n%7)
			hashes, values := make([]uint64, n), make([]uint32, n+1)
			for i := range hashes {
				hashes[i] = random.Uint64()
			}
			header := func(hash uint64) *uint64 {
				return &o.headers[chunkOf(hash, o.chunks)*chunkWords+int(binOf(hash)/wordBins)]
			}
			var found [MaxBatch + lookAhead]located
			busy, changed := header(hashes[n/2]), header(hashes[n-1])
			*busy += writing
			o.locate(hashes, &found[0])
			*changed += 2 * writing
			redo := o.read(hashes, &found[0], values)
			for i, hash := range hashes {
				want := simd.Active == simd.Portable || header(hash) == busy || header(hash) == changed
				if got := redo>>i&1 != 0; got != want {
					t.Fatalf("key %d of %d: redo is %v, want %v", i, n, got, want)
				}
				if !want && values[i] != o.lookup(hash) {
					t.Fatalf("key %d of %d: got %#x, want %#x", i, n, values[i], o.lookup(hash))
				}
			}
			if redo&^everyKey(n) != 0 || values[n] != 0 {
				t.Fatalf("read went beyond its %d keys", n)
			}
		}
	})
}
