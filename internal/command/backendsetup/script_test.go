package backendsetup

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/weir-lb/weir/internal/report"
)

func TestAnotherVersionOfWeirGivesAnErrorAndNoCommands(t *testing.T) {
	for mode, complaint := range map[string]string{"gue": "too old", "vxlan": "too old", "geneve": "does not know the mode"} {
		var status report.Status
		text := `{"services": [{"name": "web", "vip": "198.51.100.1", "forward": %q, "backends": [{"name": "a", "address": "192.0.2.11"}]}]}`
		if err := json.Unmarshal(fmt.Appendf(nil, text, mode), &status); err != nil {
			t.Fatal(err)
		}
		b, err := Find(Running(&status), "web", "a")
		if err != nil {
			t.Fatal(err)
		}
		if script, err := b.Script(); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("%s: want an error with %q, got %v\n%s", mode, complaint, err, script)
		}
	}
}
