package quiclb

import (
	"crypto/aes"
	"encoding/hex"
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
			"c000000001" + length: false, "d000000001" + length: false, "d06b3343cf" + length: false,
			"e06b3343cf" + length: false, "e00a0a0a0a" + length: false, "e00000000104": false, "40e0": false,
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

// FuzzRoute checks that a packet's route depends on nothing behind its connection ID, nor on the last packet.
func FuzzRoute(f *testing.F) {
	var routers []*Router
	for i := range vectors {
		r, cid := routerFor(f, i)
		routers = append(routers, r)
		f.Add(append([]byte{0x40}, cid...))
		f.Add(append([]byte{0xe0, 0, 0, 0, 1, byte(len(cid))}, cid...))
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		var used Scratch
		for _, r := range routers {
			_, got := r.Route(packet, &used)
			cid := serverChosenID(packet)
			if _, want := r.Route(append([]byte{0x40}, cid[:min(len(cid), 20)]...), new(Scratch)); got != want {
				t.Errorf("routed: %v, but its ID alone: %v", got, want)
			}
		}
	})
}
