package lab

import (
	"fmt"
	"net/netip"
	"strings"
)

// Config returns a weir config with a dsr service on each VIP, over the backends that weights names.
func (l *Lab) Config(weights Weights, vips ...netip.AddrPort) string {
	var text strings.Builder
	fmt.Fprintf(&text, "ports:\n  - interface: %s\nservices:\n", Interface)
	for _, vip := range vips {
		name := "web"
		if vip.Addr().Is6() {
			name = "web6"
		}
		fmt.Fprintf(&text, "  - name: %s\n    vip: %q\n    port: %d\n    backends:\n", name, vip.Addr(), vip.Port())
		for _, b := range l.Backends {
			if weight, ok := weights[b.Name]; ok {
				fmt.Fprintf(&text, "      - {name: %s, address: %q, weight: %g}\n", b.Name, b.Address(vip.Addr()), weight)
			}
		}
	}
	return text.String()
}
