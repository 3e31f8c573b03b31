// Package capture turns the frames that lcores collect into a pcapng stream, and reads that stream back.
package capture

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcap"
	"golang.org/x/net/bpf"
)

// These bound the work of the compiler, and of an lcore for each frame.
const (
	maxFilter       = 4096
	maxInstructions = 1024
)

// compileMu guards the C library's tables of service and protocol names.
var compileMu sync.Mutex

// Compile compiles a tcpdump filter to BPF. An empty filter gives nil.
func Compile(filter string) (*bpf.VM, error) {
	if len(filter) > maxFilter {
		return nil, fmt.Errorf("the filter has %d bytes, and the limit is %d", len(filter), maxFilter)
	}
	if strings.TrimSpace(filter) == "" {
		return nil, nil
	}
	vm, err := compile(filter)
	if err != nil {
		return nil, fmt.Errorf("filter %q: %w; see 'man pcap-filter'", filter, err)
	}
	return vm, nil
}

func compile(filter string) (*bpf.VM, error) {
	if strings.ContainsRune(filter, 0) {
		return nil, errors.New("it has a NUL byte")
	}
	compileMu.Lock()
	defer compileMu.Unlock()
	code, err := pcap.CompileBPFFilter(layers.LinkTypeEthernet, 1<<16, filter)
	if err != nil {
		return nil, err
	}
	if len(code) > maxInstructions {
		return nil, fmt.Errorf("it takes %d instructions, and the limit is %d", len(code), maxInstructions)
	}
	raw := make([]bpf.RawInstruction, len(code))
	for i, c := range code {
		raw[i] = bpf.RawInstruction{Op: c.Code, Jt: c.Jt, Jf: c.Jf, K: c.K}
	}
	program, known := bpf.Disassemble(raw)
	vm, err := bpf.NewVM(program)
	// The VM accepts a negation, but cannot run it.
	if err != nil || !known || slices.Contains(program, bpf.Instruction(bpf.NegateA{})) {
		return nil, errors.New("weir cannot run protochain, a unary minus, or tests of the kernel's such as inbound")
	}
	return vm, nil
}
