// Package monitoring tests the alert rules and the dashboard in monitoring/.
package monitoring

import (
	"encoding/json"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab/site"
)

func TestMain(m *testing.M) { site.Main(m) }

const (
	rulesFile     = "../../monitoring/alerts.yml"
	ruleTestsFile = "../../monitoring/alerts_test.yml"
	dashboardFile = "../../monitoring/dashboard.json"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	text, err := os.ReadFile(path)
	check(t, err)
	return text
}

// A query has the title of its alert or panel, and the text that shows its labels.
type query struct{ title, expr, legend string }

func alerts(t *testing.T) (queries []query) {
	t.Helper()
	var file struct {
		Groups []struct {
			Rules []struct {
				Alert, Expr string
				Annotations struct{ Summary, Description string }
			}
		}
	}
	check(t, yaml.Unmarshal(read(t, rulesFile), &file))
	for _, group := range file.Groups {
		for _, r := range group.Rules {
			queries = append(queries, query{r.Alert, r.Expr, r.Annotations.Summary + r.Annotations.Description})
		}
	}
	if len(queries) == 0 {
		t.Fatal("found no alerts")
	}
	return queries
}

var labelValues = regexp.MustCompile(`^label_values\((.*), (\w+)\)$`)

// dashboard returns the queries of the variables and panels, filled in as Grafana does for "All".
func dashboard(t *testing.T) (queries []query) {
	t.Helper()
	var file struct {
		Templating struct {
			List []struct{ Type, Name, Query, AllValue string }
		}
		Panels []struct {
			Title   string
			Targets []struct{ Expr, LegendFormat string }
		}
	}
	text := read(t, dashboardFile)
	check(t, json.Unmarshal(text, &file))
	for _, p := range file.Panels {
		for _, target := range p.Targets {
			queries = append(queries, query{p.Title, target.Expr, target.LegendFormat})
		}
	}
	if all := strings.Count(string(text), `"expr"`); all == 0 || all != len(queries) {
		t.Fatalf("found %d of the dashboard's %d queries", len(queries), all)
	}
	values := []string{"$__rate_interval", "5m"}
	for _, v := range file.Templating.List {
		if parts := labelValues.FindStringSubmatch(v.Query); parts != nil {
			queries = append(queries, query{v.Name, parts[1], "{{" + parts[2] + "}}"})
			values = append(values, "$"+v.Name, v.AllValue)
		}
	}
	for i := range queries {
		queries[i].expr = strings.NewReplacer(values...).Replace(queries[i].expr)
	}
	return queries
}

func TestEachAlertFiresAndStaysQuiet(t *testing.T) {
	t.Parallel()
	testenv.Commands(t, "promtool")
	for _, args := range [][]string{{"check", "rules", "--lint-fatal", rulesFile}, {"test", "rules", ruleTestsFile}} {
		if out, err := exec.CommandContext(t.Context(), "promtool", args...).CombinedOutput(); err != nil {
			t.Errorf("promtool %q: %v\n%s", args, err, out)
		}
	}
	cases := strings.Split(string(read(t, ruleTestsFile)), "\n  - name: ")
	tested := map[string]bool{}
	for _, c := range cases {
		name, _, _ := strings.Cut(c, "\n")
		tested[name] = strings.Contains(c, `="good"`) && strings.Contains(c, "- alertname: "+name+"\n") && strings.Contains(c, "exp_labels")
	}
	for _, a := range alerts(t) {
		if !tested[a.title] {
			t.Errorf("%s has no case of %s with a series that fires and a good one", ruleTestsFile, a.title)
		}
	}
}
