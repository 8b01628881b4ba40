package api

import (
	"bytes"
	"encoding/json"
	"maps"
	"os"
	"path"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/gatekeeper/gatekeeper/internal/host/remote"
)

type schema struct {
	Ref        string `json:"$ref"`
	AllOf      []schema
	Properties map[string]any
}

type bodies map[string]struct {
	Schema  schema
	Example json.RawMessage
}

func fieldsOf(t reflect.Type) (names []string) {
	for _, f := range reflect.VisibleFields(t) {
		if name, _, _ := strings.Cut(f.Tag.Get("json"), ","); name != "" && name != "-" {
			names = append(names, name)
		}
	}
	return slices.Sorted(slices.Values(names))
}

func TestOpenAPIDescribesTheRealRoutes(t *testing.T) {
	text, err := os.ReadFile("../../../docs/openapi.yaml")
	must(t, err)
	text, err = yaml.YAMLToJSON(text)
	must(t, err)
	var doc struct {
		Paths      map[string]map[string]struct{ RequestBody struct{ Content bodies } }
		Components struct{ Schemas map[string]schema }
	}
	must(t, json.Unmarshal(text, &doc))
	paths := slices.Sorted(maps.Keys(doc.Paths))
	if served := slices.Sorted(maps.Keys(routes())); !slices.Equal(paths, served) {
		t.Fatalf("it has %q, but %q are served", paths, served)
	}

	for _, message := range []any{
		remote.Decide{}, remote.Answer{}, remote.Result{}, remote.Prompt{}, remote.End{}, remote.Problem{}, remote.Call{}, remote.Hook{}, remote.Under{},
	} {
		kind := reflect.TypeOf(message)
		s := doc.Components.Schemas[kind.Name()]
		described := slices.Collect(maps.Keys(s.Properties))
		for _, part := range s.AllOf {
			described = slices.AppendSeq(described, maps.Keys(doc.Components.Schemas[path.Base(part.Ref)].Properties))
		}
		slices.Sort(described)
		if !slices.Equal(described, fieldsOf(kind)) {
			t.Errorf("%s is described with %q, but has %q", kind.Name(), described, fieldsOf(kind))
		}
	}

	compiler := jsonschema.NewCompiler()
	whole, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	must(t, err)
	must(t, compiler.AddResource("urn:openapi", whole))
	conforms := func(pointer string, body []byte) {
		t.Helper()
		value, err := jsonschema.UnmarshalJSON(bytes.NewReader(body))
		must(t, err)
		if err := compiler.MustCompile("urn:openapi" + pointer).Validate(value); err != nil {
			t.Errorf("%s: %v", body, err)
		}
	}
	r := setUp(t, "")
	for _, route := range []string{remote.RoutePrompt, remote.RouteDecide, remote.RouteResult, remote.RouteEnd} {
		request := doc.Paths[route]["post"].RequestBody.Content["application/json"]
		conforms(request.Schema.Ref, request.Example)
		w := r.post(route, string(request.Example))
		if w.Code != 200 || len(doc.Paths[route]) != 1 {
			t.Fatalf("%s: its example gets %d %s", route, w.Code, w.Body)
		}
		response := "#/paths/" + strings.ReplaceAll(route, "/", "~1") + "/post/responses/200"
		switch route {
		case remote.RoutePrompt, remote.RouteEnd:
			response = "#/components/responses/Done"
		case remote.RouteResult:
			conforms(response+"/headers/"+remote.HeaderResult+"/schema", []byte(`"`+w.Header().Get(remote.HeaderResult)+`"`))
		}
		conforms(response+"/content/application~1json/schema", w.Body.Bytes())
		conforms("#/components/schemas/Problem", r.post(route, "{}").Body.Bytes())
	}
}
