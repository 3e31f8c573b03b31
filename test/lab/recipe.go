package lab

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// A Recipe selects the commands that set up a backend.
type Recipe struct {
	Mode               string
	VIP, Address, Weir netip.Addr
}

// Script returns the commands for r from the text of docs/operate/forwarding.md. They stand in its sh
// blocks, in groups under comments such as "# ipip or gue, IPv4 backend".
func (r Recipe) Script(page string) (string, error) {
	var commands strings.Builder
	inBlock, wanted := false, false
	for line := range strings.Lines(page) {
		switch {
		case strings.HasPrefix(line, "```"):
			inBlock, wanted = line == "```sh\n", false
		case inBlock && strings.HasPrefix(line, "# "):
			wanted = r.fits(strings.TrimSpace(line[2:]))
		case wanted:
			commands.WriteString(line)
		}
	}
	if commands.Len() == 0 {
		return "", fmt.Errorf("the page has no commands for %+v", r)
	}
	return fmt.Sprintf("VIP=%s ADDRESS=%s WEIR=%s\n%s", r.VIP, r.Address, r.Weir, &commands), nil
}

func (r Recipe) fits(comment string) bool {
	facts := []string{r.Mode, Family(r.VIP) + " VIP", Family(r.Address) + " backend"}
	holds := func(fact string) bool { return slices.Contains(facts, fact) }
	for condition := range strings.SplitSeq(comment, ", ") {
		if !slices.ContainsFunc(strings.Split(condition, " or "), holds) {
			return false
		}
	}
	return true
}

// Family is "IPv4" or "IPv6".
func Family(a netip.Addr) string {
	if a.Is4() {
		return "IPv4"
	}
	return "IPv6"
}
