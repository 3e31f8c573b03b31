package openapi

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"go.yaml.in/yaml/v3"

	"github.com/weir-lb/weir/internal/testenv"
	"github.com/weir-lb/weir/test/lab"
	"github.com/weir-lb/weir/test/lab/site"
)

func TestMain(m *testing.M) { site.Main(m) }

// A spec is the file as a tree.
type spec map[string]any

func load(t *testing.T) (spec, *jsonschema.Compiler) {
	text, err := os.ReadFile(path)
	check(t, err)
	var tree map[string]any
	check(t, yaml.Unmarshal(text, &tree))
	for _, schema := range spec(tree).at("/components/schemas") {
		schema.(map[string]any)["additionalProperties"] = false // clients must allow more fields, but this weir has none
	}
	compiler := jsonschema.NewCompiler()
	check(t, compiler.AddResource("openapi.json", tree))
	return tree, compiler
}

// at follows a JSON pointer, and returns nil if that leads nowhere.
func (s spec) at(pointer string) spec {
	for _, key := range strings.Split(pointer, "/")[1:] {
		s, _ = s[strings.ReplaceAll(key, "~1", "/")].(map[string]any)
	}
	return s
}

func TestAnswersFitTheirSchemas(t *testing.T) {
	testenv.Root(t)
	testenv.Commands(t, "ip", "ethtool")
	l, err := lab.New(lab.Options{Backends: []string{"a", "b"}})
	check(t, err)
	t.Cleanup(func() { check(t, l.Close()) })
	binary, err := site.Binary()
	check(t, err)
	config := l.Config(lab.Weights{"a": 1, "b": 1}, lab.VIP4)
	weir, err := l.StartWeir(t.Context(), l.Balancer, binary, config)
	check(t, err)
	held, err := l.Client.Hold(t.Context(), lab.VIP4, 20)
	check(t, err)
	defer held.Close()

	file, compiler := load(t)
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", weir.Socket)
	}}}
	for _, call := range []struct {
		method, url, body string
		code              int
	}{
		{"GET", "/v1/flows?service=web", "", 200},
		{"GET", "/v1/flows?limit=many", "", 400},
		{"GET", "/v1/lookup?protocol=tcp&client=203.0.113.7:40000&vip=198.51.100.1:80", "", 200},
		{"POST", "/v1/plan", l.Config(lab.Weights{"a": 1}, lab.VIP4), 200},
		{"PUT", "/v1/backend/weight?service=web&name=a", `{"weight": 0, "timeout": "5m"}`, 200},
		{"GET", "/v1/backend?service=web&name=a", "", 200},
		{"GET", "/v1/backend?service=web&name=z", "", 404},
		{"DELETE", "/v1/backend/weight?service=web&name=a", "", 200},
		{"POST", "/v1/backends?service=web", `{"address": "192.0.2.13", "name": "c", "weight": 0, "mac": "02:00:00:00:00:0c"}`, 200},
		{"POST", "/v1/backends?service=web", `{"address": "192.0.2.14", "name": "c"}`, 409},
		{"POST", "/v1/backends?service=web", `{"address": "192.0.2.14", "weight": -1}`, 409},
		{"POST", "/v1/backends?service=web", `{"name": "d"}`, 400},
		{"DELETE", "/v1/backend?service=web&name=b", "", 200},
		{"DELETE", "/v1/backend?service=web&name=b", "", 200},
		{"GET", "/v1/backends", "", 200},
		{"GET", "/v1/backends?service=wbe", "", 404},
		{"POST", "/v1/reload", "", 200},
		{"GET", "/v1/status", "", 200},
		{"GET", "/v1/capture?snaplen=0", "", 400},
	} {
		t.Run(call.method+" "+call.url, func(t *testing.T) {
			request, err := http.NewRequestWithContext(t.Context(), call.method, "http://weir"+call.url, strings.NewReader(call.body))
			check(t, err)
			response, err := client.Do(request)
			check(t, err)
			defer response.Body.Close()
			body, err := jsonschema.UnmarshalJSON(response.Body)
			if check(t, err); response.StatusCode != call.code {
				t.Fatalf("status %d, want %d: %v", response.StatusCode, call.code, body)
			}
			responses := fmt.Sprintf("/paths/%s/%s/responses/", strings.ReplaceAll(request.URL.Path, "/", "~1"), strings.ToLower(call.method))
			pointer := responses + "default"
			if call.code == http.StatusOK {
				pointer = responses + "200"
			}
			if ref, ok := file.at(pointer)["$ref"].(string); ok {
				pointer = ref[1:]
			}
			schema, err := compiler.Compile("openapi.json#" + pointer + "/content/application~1json/schema")
			check(t, err)
			check(t, schema.Validate(body))
		})
	}
}
