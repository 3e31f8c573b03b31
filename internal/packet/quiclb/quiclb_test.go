package quiclb

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/hex"
	"slices"
	"testing"
)

const draftKey = "8f95f09245765f80256934e50c66207f"

// vectors are the draft's test vectors and its worked example. The draft lists the 18-byte one under
// config 3, although its first byte says 0. Its second plaintext one has an odd number of digits, and is left out.
var vectors = []struct{ key, server, cid string }{
	{"", "c4605e", "07c4605e4504cc4f"},
	{draftKey, "ed793a", "0720b1d07b359d3c"},
	{draftKey, "ed793a51d49b8f5fab65", "2fcc381bc74cb4fbad2823a3d1f8fed2"},
	{draftKey, "ed793a51d49b8f5f", "504dd2d05a7b0de9b2b9907afb5ecf8cc3"},
	{draftKey, "ed793a51d49b8f5fab", "125779c9cc86beb3a3a4a3ca96fce4bfe0cdbc"},
	{"fdf726a9893ec05c0632d3956680baf0", "31441a", "0767947d29be054a"},
}

func unhex(t testing.TB, s string) []byte {
	b, err := hex.DecodeString(s)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// routerFor makes the vector's server backend 7.
func routerFor(t testing.TB, vector int) (r *Router, cid []byte) {
	v := vectors[vector]
	server, cid := unhex(t, v.server), unhex(t, v.cid)
	key, _ := aes.NewCipher(unhex(t, v.key)) // nil without a key
	r = NewRouter(len(server))
	r.AddConfig(int(cid[0]>>5), len(cid)-1-len(server), key)
	r.AddServer(server, 7)
	return r, cid
}

func TestDraftVectors(t *testing.T) {
	s := new(Scratch)
	for i, v := range vectors {
		r, cid := routerFor(t, i)
		length := hex.EncodeToString([]byte{byte(len(cid))})
		for header, want := range map[string]bool{
			"40": true, "e000000001" + length: true, "f06b3343cf" + length: true,
			"c000000001" + length: true, "d000000001" + length: true, "e00a0a0a0a" + length: true,
			"e00000000104": false, "40e0": false,
		} {
			packet := unhex(t, header+v.cid)
			if backend, ok := r.Route(packet, s); ok != want || ok && backend != 7 {
				t.Errorf("%x: got %d, %v", packet, backend, ok)
			}
			if _, ok := r.Route(packet[:len(packet)-1], s); ok {
				t.Errorf("%x is routed without its last byte", packet)
			}
			if testing.AllocsPerRun(10, func() { r.Route(packet, s) }) != 0 {
				t.Errorf("%x allocates", packet)
			}
		}
	}
}

func TestOnlyAClientsShortIDMayBeChance(t *testing.T) {
	for header, want := range map[string]bool{
		"40": false, "e000000001": false, "f06b3343cf": false,
		"c000000001": true, "d000000001": true, "d06b3343cf": true, "e06b3343cf": true, "e00a0a0a0a": true,
	} {
		packet := unhex(t, header+"080001020304050607")
		if short, long := NewRouter(2).MayBeChance(packet), NewRouter(3).MayBeChance(packet); short != want || long {
			t.Errorf("%s: got %v for 2 bytes and %v for 3", header, short, long)
		}
	}
}

// TestEveryLength encrypts as a server does. The draft's vectors have only five pairs of lengths.
func TestEveryLength(t *testing.T) {
	key, _ := aes.NewCipher(unhex(t, draftKey))
	plain := unhex(t, "f1e2d3c4b5a69788796a5b4c3d2e1f8192a3b4")
	for length := 5; length <= len(plain); length++ {
		packet := append([]byte{0x40, 0}, encrypt(key, plain[:length])...)
		for idLength := 1; idLength <= length-4; idLength++ {
			r := NewRouter(idLength)
			r.AddConfig(0, length-idLength, key)
			r.AddServer(plain[:idLength], 7)
			if _, ok := r.Route(packet, new(Scratch)); !ok {
				t.Errorf("a server ID of %d bytes in %d is not found", idLength, length)
			}
		}
	}
}

func encrypt(key cipher.Block, plain []byte) []byte {
	text, n := slices.Clone(plain), len(plain)
	if n == aes.BlockSize {
		key.Encrypt(text, text)
		return text
	}
	half := (n + 1) / 2
	// Each side is a part of text, and a mask of the bits that belong to it.
	sides, masks := [2][]byte{text[:half], text[n-half:]}, [2][]byte{bytes.Repeat([]byte{0xff}, half), bytes.Repeat([]byte{0xff}, half)}
	if n%2 == 1 {
		masks[0][half-1], masks[1][0] = 0xf0, 0x0f
	}
	for pass := range 4 {
		from, to, b := pass%2, 1-pass%2, block{14: byte(n), 15: byte(pass + 1)}
		for i := range half {
			b[i] = sides[from][i] & masks[from][i]
		}
		key.Encrypt(b[:], b[:])
		for i := range half {
			sides[to][i] ^= b[i] & masks[to][i]
		}
	}
	return text
}

// FuzzRoute checks that a packet's route depends on nothing behind its connection ID, nor on the last packet.
func FuzzRoute(f *testing.F) {
	var routers []*Router
	for i := range vectors {
		r, cid := routerFor(f, i)
		routers = append(routers, r)
		f.Add(append([]byte{0x40}, cid...))
		f.Add(append([]byte{0xe0, 0, 0, 0, 1, byte(len(cid))}, cid...))
	}
	short := NewRouter(1)
	short.AddConfig(0, 4, nil)
	short.AddServer([]byte{0xc4}, 7)
	routers = append(routers, short)
	f.Fuzz(func(t *testing.T, packet []byte) {
		var used Scratch
		for _, r := range routers {
			_, got := r.Route(packet, &used)
			if got && r.MayBeChance(packet) && packet[0]&longHeader == 0 {
				t.Error("a short header always has the server's ID")
			}
			cid := destinationID(packet)
			if _, want := r.Route(append([]byte{0x40}, cid[:min(len(cid), 20)]...), new(Scratch)); got != want {
				t.Errorf("routed: %v, but its ID alone: %v", got, want)
			}
		}
	})
}
