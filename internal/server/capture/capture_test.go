package capture

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"
)

// syn goes from 192.0.2.1:40000 to 198.51.100.1:80.
var syn, _ = hex.DecodeString("020000000002020000000001" + "0800" +
	"450000280000000040060000c0000201c6336401" + "9c400050000000000000000050020000" + "00000000")

func TestFilters(t *testing.T) {
	for filter, want := range map[string]bool{
		"tcp port 80": true, "udp": false, "src net 192.0.2.0/24 and tcp[tcpflags] & tcp-syn != 0": true,
		"ip6": false, "greater 55": false, "less 54": true, "vlan and tcp": false, "ip[900] = 0": false,
	} {
		vm, err := Compile(filter)
		if err != nil {
			t.Fatal(err)
		}
		if keep, err := vm.Run(syn); err != nil || keep > 0 != want {
			t.Errorf("%q gives %d, %v", filter, keep, err)
		}
	}
	for filter, complaint := range map[string]string{
		"tcp and": "syntax error", "port 70000": "70000", "tcp\x00 and udp": "NUL",
		"ip protochain 6": "protochain", "-ip[8] = 1": "unary minus", strings.Repeat("ip or ", 999): "limit",
	} {
		if _, err := Compile(filter); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("%.30q: got %v, want %q", filter, err, complaint)
		}
	}
}

func TestACutStreamLeavesWholeBlocks(t *testing.T) {
	var stream bytes.Buffer
	s := sender{Stream: Stream{Ports: []string{"wan", "lan"}, Snap: 100}}
	err := s.begin(&stream)
	ends := []int{stream.Len()}
	for range 2 {
		info := gopacket.CaptureInfo{Timestamp: time.Unix(1, 0), InterfaceIndex: 1, CaptureLength: len(syn), Length: len(syn)}
		err = errors.Join(err, s.out.WritePacketWithOptions(info, syn, pcapgo.NgPacketOptions{Comments: []string{"held"}}), s.out.Flush())
		ends = append(ends, stream.Len())
	}
	if err != nil {
		t.Fatal(err)
	}
	for cut, whole := ends[0], 0; cut <= stream.Len(); cut++ {
		if cut == ends[whole+1] {
			whole++
		}
		var file bytes.Buffer
		summary, err := Receive(bytes.NewReader(stream.Bytes()[:cut]), &file, func(p Packet) error {
			if !strings.HasSuffix(p.String(), " lan tcp 192.0.2.1:40000 > 198.51.100.1:80 [S] 54 bytes, held") {
				t.Errorf("printed as %q", p)
			}
			return nil
		})
		if int(summary.Packets) != whole || !bytes.Equal(file.Bytes(), stream.Bytes()[:ends[whole]]) || errors.Is(err, io.ErrUnexpectedEOF) != (cut != ends[whole]) {
			t.Fatalf("cut at %d of %v: %+v, a file of %d bytes, %v", cut, ends, summary, file.Len(), err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for n := range len(syn) + 1 {
		f.Add(syn[:n])
	}
	f.Fuzz(func(t *testing.T, frame []byte) {
		var p Packet
		if p.decode(frame); p.Protocol == "" || p.Source == "" || p.Destination == "" {
			t.Errorf("%x gives %+v", frame, p)
		}
	})
}
