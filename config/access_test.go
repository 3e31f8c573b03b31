package config

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func sharingAList(list string) []byte {
	return fmt.Appendf(nil, `ports: [{interface: eth1}]
services:
  - {name: a, vip: 198.51.100.1, port: 80, backends: [{address: 192.0.2.1}], allow: &clients [%s], deny: *clients}
  - {name: b, vip: 198.51.100.1, port: 81, backends: [{address: 192.0.2.1}], allow: *clients, deny: *clients}
`, list)
}

func TestLongSharedAccessLists(t *testing.T) {
	const n = 100_000
	var list strings.Builder
	for i := range n {
		fmt.Fprintf(&list, "'2001:db8:%x:%x::/64',", i>>16, uint16(i))
	}
	c, err := Parse("test", sharingAList(list.String()))
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range c.Services {
		if len(s.Allow) != n || len(s.Deny) != n {
			t.Errorf("%s has %d and %d prefixes", s.Name, len(s.Allow), len(s.Deny))
		}
	}
}

func TestAMistakeInASharedListIsReportedOnce(t *testing.T) {
	_, err := Parse("test", sharingAList("203.0.113.1/24"))
	if found, ok := errors.AsType[*Error](err); !ok || len(found.Problems) != 1 {
		t.Errorf("got %v", err)
	}
}

// Commenting out the last entry must not open the service to everyone.
func TestAllowNeedsAValue(t *testing.T) {
	const text = "ports: [{interface: eth1}]\nservices:\n- {name: a, vip: 198.51.100.1, port: 80, backends: [{address: 192.0.2.1}], allow: %s}"
	if _, err := Parse("test", fmt.Appendf(nil, text, "")); !strings.Contains(fmt.Sprint(err), "allow: has no value") {
		t.Errorf("got %v", err)
	}
	if _, err := Parse("test", fmt.Appendf(nil, text, "[]")); err != nil {
		t.Error(err)
	}
}

func TestTheAdviceForAMappedPrefixKeepsItsSize(t *testing.T) {
	if _, err := Parse("test", sharingAList("'::ffff:203.0.113.0/120'")); !strings.Contains(fmt.Sprint(err), "write 203.0.113.0/24") {
		t.Errorf("got %v", err)
	}
}
