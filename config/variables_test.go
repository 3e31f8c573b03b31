package config

import (
	"slices"
	"strings"
	"testing"
)

func TestEverySingleKeyHasAVariable(t *testing.T) {
	count := 0
	for _, k := range keyCases {
		if strings.Contains(k.path, "[") || strings.HasPrefix(k.text, "[") {
			continue
		}
		count++
		t.Run(k.path, func(t *testing.T) {
			name := "WEIR_" + strings.ToUpper(strings.ReplaceAll(k.path, ".", "_"))
			t.Setenv(name, strings.Trim(k.text, `'"`))
			for _, inFile := range []string{absent, "'${PLACEHOLDER}'"} {
				tree{"weir.yaml": k.with(inFile)}.enter(t)
				c, notes := mustLoad(t, "weir.yaml")
				if got := jsonAt(t, c, k.path); got != k.want || len(notes.Warnings) > 0 || !slices.Equal(notes.Variables, []string{name}) {
					t.Errorf("got %s and %+v, want %s", got, notes, k.want)
				}
			}
		})
	}
	if count != len(overridable) {
		t.Errorf("%d keys, but the variables are %v", count, overridable)
	}
}

func TestAMistakeNamesItsVariableAndNotItsValue(t *testing.T) {
	tree{"weir.yaml": edit().String()}.enter(t)
	t.Setenv("WEIR_FLOWS_CAPACITY", "hunter2")
	const want = "WEIR_FLOWS_CAPACITY: flows.capacity: must be a whole number from 1 to 67108864"
	if _, err := Load("weir.yaml"); err == nil || err.Error() != want {
		t.Errorf("got %v", err)
	}
	mustParse(t, edit().String()) // Parse reads no variable
}

func TestVariablesWithoutEffect(t *testing.T) {
	tree{"weir.yaml": edit().String()}.enter(t)
	plain, _ := mustLoad(t, "weir.yaml")
	for setting, want := range map[string]string{
		"WEIR_HASH_SEED=":            "",
		"WEIR_SIMD=hunter2":          "",
		"WEIR_BINARY=hunter2":        "",
		"WEIR_SERVICE_HOST=hunter2":  "",
		"WEIR_HASHSEED=hunter2":      "did you mean WEIR_HASH_SEED?",
		"WEIR_hash_seed=hunter2":     "did you mean WEIR_HASH_SEED?",
		"WEIR_ROUTER_ID=hunter2":     "did you mean WEIR_BGP_ROUTER_ID?",
		"WEIR_SMID=hunter2":          "did you mean WEIR_SIMD?",
		"WEIR_CLUSTER_NATS=hunter2":  "in no list",
		"WEIR_DPDK_LCORES=hunter2":   "in no list",
		"WEIR_BGP_ROUTER_ID=hunter2": "has no bgp section",
	} {
		t.Run(setting, func(t *testing.T) {
			name, text, _ := strings.Cut(setting, "=")
			t.Setenv(name, text)
			c, notes := mustLoad(t, "weir.yaml")
			wantSame(t, c, plain)
			got := strings.Join(notes.Warnings, "\n")
			if (got == "") != (want == "") || !strings.HasSuffix(got, want) || strings.Contains(got, "hunter2") || got != "" && !strings.HasPrefix(got, name) {
				t.Errorf("the warnings are %q, want %q", got, want)
			}
		})
	}
}

func TestPlaceholdersStayText(t *testing.T) {
	t.Setenv("SEED", "expanded")
	tree{"weir.yaml": includer + "hash_seed: a${SEED}\n# ${COMMENT}\n", "services.d/a.yaml": serviceFile("${NAME}", 80)}.enter(t)
	c, notes := mustLoad(t, "weir.yaml")
	if c.HashSeed != "a${SEED}" || c.Services[0].Name != "${NAME}" {
		t.Errorf("got %+v", c)
	}
	if w := notes.Warnings; len(w) != 2 || !strings.HasPrefix(w[0], "weir.yaml:3: hash_seed: ${SEED}") || !strings.HasSuffix(w[0], "set WEIR_HASH_SEED") ||
		!strings.HasPrefix(w[1], "services.d/a.yaml:2: services[0].name: ${NAME}") {
		t.Errorf("the warnings are %q", w)
	}
}
