package config

import (
	"bytes"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"
)

func compileSchema(t *testing.T) *jsonschema.Schema {
	t.Helper()
	schema, err := jsonschema.NewCompiler().Compile("weir.schema.json")
	if err != nil {
		t.Fatal(err)
	}
	return schema
}

// validate sees text as an editor does: through a plain YAML parser.
func validate(t *testing.T, schema *jsonschema.Schema, text string) error {
	t.Helper()
	var tree any
	if err := yaml.Unmarshal([]byte(text), &tree); err != nil {
		t.Fatal(err)
	}
	data, err := json.Marshal(tree)
	if err == nil {
		tree, err = jsonschema.UnmarshalJSON(bytes.NewReader(data))
	}
	if err != nil {
		t.Fatal(err)
	}
	return schema.Validate(tree)
}

// schemaNodes returns the schema's mappings and other keys, by their paths.
func schemaNodes(root *jsonschema.Schema) (mappings, leaves map[string]*jsonschema.Schema) {
	mappings, leaves = map[string]*jsonschema.Schema{}, map[string]*jsonschema.Schema{}
	var walk func(path string, s *jsonschema.Schema)
	walk = func(path string, s *jsonschema.Schema) {
		switch {
		case s.Items2020 != nil && s.Items2020.Properties != nil:
			walk(path+"[0]", s.Items2020)
		case s.Properties != nil:
			mappings[path] = s
			for key, child := range s.Properties {
				walk(strings.TrimPrefix(path+"."+key, "."), child)
			}
		default:
			leaves[path] = s
		}
	}
	walk("", root)
	return mappings, leaves
}

// offered returns the choices that the loader lists when it refuses the word at path.
func offered(t *testing.T, text, path string) []string {
	t.Helper()
	for _, p := range problemsOf(t, text) {
		if _, list, ok := strings.Cut(p.Message, "expected one of "); ok && p.Key == path {
			return slices.Sorted(strings.SplitSeq(list, ", "))
		}
	}
	t.Fatalf("no choices offered for %s", path)
	return nil
}

func TestSchemaAcceptsValidConfigs(t *testing.T) {
	schema := compileSchema(t)
	texts := []string{clean, fullConfig(t)}
	for _, path := range examples(t) {
		texts = append(texts, readFile(t, path))
	}
	for _, k := range keyCases {
		texts = append(texts, k.with(k.want))
	}
	for _, text := range texts {
		for _, form := range []string{text, string(toJSON(t, mustParse(t, text)))} {
			if err := validate(t, schema, form); err != nil {
				t.Errorf("%v\n%s", err, form)
			}
		}
	}
}

func TestSchemaRefusesMistakes(t *testing.T) {
	schema := compileSchema(t)
	for _, setting := range []string{
		"ports=[]", port0 + "pci=0000:3b:00.0", port0 + "mac=02:00", port0 + "addresses=[192.0.2.2]", "dpdk.lcores=[1, 1]",
		"flows.tcp_timeout=30", "flows.tcp_timeout='30'", svc0 + "vip=example.com", svc0 + "port=80,443", svc0 + "backends=[]",
		backend0 + "weight=-1", backend0 + "weight=", "metrics.listen=localhost", "admin.socket='@weir'",
	} {
		text := edit(setting).String()
		problemsOf(t, text)
		if validate(t, schema, text) == nil {
			t.Errorf("the schema accepts %s", setting)
		}
	}
}

func TestSchemaHasTheLoadersKeys(t *testing.T) {
	schema := compileSchema(t)
	mappings, leaves := schemaNodes(schema)
	for path, s := range mappings {
		unknown := strings.TrimPrefix(path+".no_such_key", ".")
		want := offered(t, edit(and(withVXLAN, unknown+"=1")...).String(), unknown)
		if got := slices.Sorted(maps.Keys(s.Properties)); !slices.Equal(got, want) {
			t.Errorf("%q has keys %q in the schema and %q in the loader", path, got, want)
		}
		if s.AdditionalProperties != false {
			t.Errorf("the schema allows unknown keys in %q", path)
		}
	}
	for _, k := range keyCases {
		if s := leaves[k.path]; s == nil || s.Description == "" {
			t.Fatalf("the schema does not describe %s", k.path)
		}
		t.Run(k.path, func(t *testing.T) {
			if refused := validate(t, schema, k.with(absent)) != nil; refused != (k.fallback == "") {
				t.Errorf("required by the schema: %v", refused)
			}
			wantSameValues(t, k, leaves[k.path])
		})
		delete(leaves, k.path)
	}
	delete(leaves, "include") // it needs files, and leaves no trace in a Config
	for path := range leaves {
		t.Errorf("keyCases lacks %s", path)
	}
}

// wantSameValues compares a key's default, choices and bounds in the schema with the loader's.
func wantSameValues(t *testing.T, k keyCase, s *jsonschema.Schema) {
	if s.Default != nil {
		if got, err := json.Marshal(*s.Default); err != nil || string(got) != k.fallback {
			t.Errorf("the default is %s (%v), want %s", got, err, k.fallback)
		}
	}
	if s.Enum != nil {
		var got []string
		for _, v := range s.Enum.Values {
			got = append(got, v.(string))
		}
		slices.Sort(got)
		if want := offered(t, k.with("no_such_value"), k.path); !slices.Equal(got, want) {
			t.Errorf("the choices are %q, want %q", got, want)
		}
	}
	with := func(n int64) string { return k.with(strconv.FormatInt(n, 10)) }
	if s.Items2020 != nil {
		s, with = s.Items2020, func(n int64) string { return k.with("[" + strconv.FormatInt(n, 10) + "]") }
	} else if s.Ref != nil {
		s = s.Ref
	}
	if s.Minimum != nil {
		lo, hi := s.Minimum.Num().Int64(), s.Maximum.Num().Int64()
		mustParse(t, with(lo))
		mustParse(t, with(hi))
		problemsOf(t, with(lo-1))
		problemsOf(t, with(hi+1))
	}
}

func TestReferencePageHasEveryKey(t *testing.T) {
	page := readFile(t, "../docs/reference/config.md")
	prefixes := strings.NewReplacer(port0, "", svc0, "", "[0]", "[]")
	for _, k := range keyCases {
		section := "## General"
		if strings.HasPrefix(k.path, port0) {
			section = "## Ports"
		} else if strings.HasPrefix(k.path, svc0) {
			section = "## Services"
		} else if strings.HasPrefix(k.path, "bgp.") {
			section = "## BGP"
		} else if strings.HasPrefix(k.path, "cluster.") {
			section = "## Cluster"
		}
		_, text, _ := strings.Cut(page, section)
		text, _, _ = strings.Cut(text, "\n## ")
		row := regexp.MustCompile("(?m)^\\| `" + regexp.QuoteMeta(prefixes.Replace(k.path)) + "` .*").FindString(text)
		if row == "" || strings.HasSuffix(row, "| no |") != k.restart {
			t.Errorf("%s, which needs a restart: %v, has the row %q", k.path, k.restart, row)
		}
	}
	for _, block := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(page, -1) {
		mustParse(t, block[1])
	}
}
