package otelbridge

import (
	"cmp"
	"maps"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	semconv "go.opentelemetry.io/otel/semconv/v1.41.0"
	"go.opentelemetry.io/otel/semconv/v1.41.0/mcpconv"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/gatekeeper/gatekeeper/otelbridge/mappingloss"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// leaves visits each value under v, with its path in the JSON, making any that is missing.
func leaves(v reflect.Value, path string, visit func(string, reflect.Value)) {
	switch {
	case v.Kind() == reflect.Pointer:
		if v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
		}
		leaves(v.Elem(), path, visit)
	case v.Kind() == reflect.Slice:
		if v.Len() == 0 {
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		}
		leaves(v.Index(0), path, visit)
	case v.Kind() == reflect.Struct && v.Type() != reflect.TypeFor[time.Time]():
		for f, value := range v.Fields() {
			leaves(value, path+"."+jsonName(f), visit)
		}
	default:
		visit(path, v)
	}
}

func jsonName(f reflect.StructField) string {
	name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
	return cmp.Or(strings.Trim(name, "-"), strings.ToLower(f.Name))
}

func change(_ string, v reflect.Value) {
	switch {
	case v.Kind() == reflect.String:
		v.SetString(v.String() + "x")
	case v.Kind() == reflect.Bool:
		v.SetBool(!v.Bool())
	case v.CanInt():
		v.SetInt(v.Int() + 1)
	case v.CanUint():
		v.SetUint(v.Uint() + 1)
	case v.Kind() == reflect.Map:
		m := reflect.MakeMap(v.Type())
		value := reflect.New(v.Type().Elem()).Elem()
		leaves(value, "", change)
		m.SetMapIndex(reflect.ValueOf("key"+strconv.Itoa(v.Len())), value)
		v.Set(m)
	default:
		v.Set(reflect.ValueOf(cmp.Or(v.Interface().(time.Time), time.Unix(1_800_000_000, 0)).Add(time.Second)))
	}
}

// recordLeaves visits the fields of one record: its body's as TYPE.FIELD, and the rest as TYPE.record.FIELD.
func recordLeaves(r *recorder.Record, visit func(string, reflect.Value)) {
	for f, value := range reflect.ValueOf(r).Elem().Fields() {
		switch name := jsonName(f); {
		case name == string(r.Type):
			leaves(value, name, visit)
		case f.Type.Kind() != reflect.Pointer && f.Name != "Type" && f.Name != "Next":
			leaves(value, string(r.Type)+".record."+name, visit)
		}
	}
}

// everyField returns a record of each type, with every field set. It is built
// by reflection, so a new type or field is in it at once.
func everyField(edit func(*recorder.Call)) (records []*recorder.Record) {
	for f := range reflect.TypeFor[recorder.Record]().Fields() {
		if f.Type.Kind() != reflect.Pointer {
			continue
		}
		r := &recorder.Record{Type: recorder.Type(jsonName(f)), ID: f.Name}
		recordLeaves(r, change)
		switch r.Time = r.Time.Add(time.Duration(len(records)) * time.Minute); {
		case r.Call != nil:
			r.Call.Method, r.Call.Verdict = toolsCall, recorder.Allowed
			r.Call.Origin.Transport, r.Call.Origin.Address = "tcp", "host:1"
			r.Call.Origin.Traceparent, r.Call.Origin.Link = agentParent, agentParent
			edit(r.Call)
		case r.Result != nil:
			r.Result.Call = records[len(records)-1].ID
		case r.Meta != nil:
			maps.Copy(r.Meta.Values, map[string]string{"agent": "a", "model": "m"})
		}
		records = append(records, r)
	}
	return records
}

func mapAll(t *testing.T, records []*recorder.Record) *mapper {
	b := must(New(nil, Options{Content: true, Getenv: environment()}))
	m := newMapper(&b.settings, &progress{})
	for _, r := range records {
		check(t, walker{position: m.at}.step(r, m))
	}
	return m
}

func TestEveryFieldIsMappedOrReportedLost(t *testing.T) {
	t.Parallel()
	fresh := func() []*recorder.Record { return everyField(func(*recorder.Call) {}) }
	base := mapAll(t, fresh())
	loss := base.report("export").MappingLoss
	reported := func(path string) bool {
		_, anyType, _ := strings.Cut(path, ".")
		return slices.ContainsFunc(slices.Concat(loss.DroppedAttributes, loss.WithheldValues), func(l mappingloss.Loss) bool {
			// What is said of a content's text covers the flags beside it.
			stem, isText := strings.CutSuffix(l.Field, ".text")
			return strings.HasPrefix(path+".", l.Field+".") || anyType == l.Field || isText && (path == stem+".truncated" || path == stem+".masked")
		})
	}
	checked := 0
	for i, r := range fresh() {
		recordLeaves(r, func(path string, _ reflect.Value) {
			records := fresh()
			recordLeaves(records[i], func(p string, v reflect.Value) {
				if p == path {
					change(p, v)
				}
			})
			m := mapAll(t, records)
			sameSpans := slices.EqualFunc(m.batch, base.batch, func(a, b *tracepb.Span) bool { return proto.Equal(a, b) })
			sameTruncation := slices.Equal(m.report("export").MappingLoss.TruncatedValues, loss.TruncatedValues)
			if checked++; sameSpans && sameTruncation && !reported(path) {
				t.Errorf("%s makes no difference to the spans, and mapping_loss does not list it", path)
			}
		})
	}
	if checked < 300 {
		t.Errorf("only %d fields were checked", checked)
	}
}

// everyAttribute returns the keys that the mapping can write.
func everyAttribute(t *testing.T) map[string]bool {
	var spans []*tracepb.Span
	for _, edit := range []func(*recorder.Call){
		func(*recorder.Call) {},
		func(c *recorder.Call) { c.Origin.Transport, c.Verdict = "hook", recorder.Denied },
		func(c *recorder.Call) { c.Method, c.Args.Text = "resources/read", `{"uri":"file:///a"}` },
	} {
		spans = append(spans, mapAll(t, everyField(edit)).batch...)
	}
	r := newReceiver(t)
	must(r.bridge(t, nil).ExportBundle(t.Context(), &witness.Bundle{Calls: []witness.Call{{Action: "a"}}}, false, nil))
	keys := map[string]bool{}
	for _, s := range append(spans, r.spans...) {
		list, seen := s.Attributes, map[string]bool{}
		for _, a := range list {
			if seen[a.Key] {
				t.Errorf("%q has %s twice", s.Name, a.Key)
			}
			seen[a.Key] = true
		}
		for _, e := range s.Events {
			list = append(list, e.Attributes...)
		}
		for _, a := range list {
			keys[strings.Replace(a.Key, "meta.key0", "meta.KEY", 1)] = true
		}
	}
	return keys
}

func TestStandardNamesAreThoseOfThePinnedConventions(t *testing.T) {
	if schemaURL != semconv.SchemaURL {
		t.Errorf("the schema URL is %s, want %s", schemaURL, semconv.SchemaURL)
	}
	var got, want []string
	for key := range everyAttribute(t) {
		if !strings.HasPrefix(key, "gatekeeper.") {
			got = append(got, key)
		}
	}
	for _, key := range []any{
		semconv.McpMethodNameKey, semconv.McpProtocolVersionKey, semconv.McpSessionIDKey, semconv.McpResourceURIKey,
		semconv.GenAIOperationNameKey, semconv.GenAIToolNameKey, semconv.GenAIToolCallIDKey, semconv.GenAIPromptNameKey,
		semconv.GenAIToolCallArgumentsKey, semconv.GenAIToolCallResultKey, semconv.GenAIConversationIDKey,
		semconv.GenAIAgentNameKey, semconv.GenAIProviderNameKey, semconv.GenAIRequestModelKey,
		semconv.JSONRPCRequestIDKey, semconv.ErrorTypeKey, semconv.RPCResponseStatusCodeKey,
		semconv.NetworkTransportKey, semconv.ServerAddressKey, semconv.ServerPortKey,
	} {
		want = append(want, reflect.ValueOf(key).String())
	}
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Errorf("the standard attributes are\n%v, want\n%v", got, want)
	}
	m := newMetrics()
	for in, standard := range map[*instrument]interface {
		Name() string
		Unit() string
	}{
		m.serverOperation: mcpconv.ServerOperationDuration{}, m.clientOperation: mcpconv.ClientOperationDuration{},
		m.serverSession: mcpconv.ServerSessionDuration{}, m.clientSession: mcpconv.ClientSessionDuration{},
	} {
		if in.name != standard.Name() || in.unit != standard.Unit() {
			t.Errorf("%s in %s should be %s in %s", in.name, in.unit, standard.Name(), standard.Unit())
		}
	}
}

// documented returns the names in the first column of the tables under a heading of the manual.
func documented(heading string) (names []string) {
	_, section, _ := strings.Cut(string(must(os.ReadFile("../docs/telemetry.md"))), "\n## "+heading)
	section, _, _ = strings.Cut(section, "\n## ")
	for _, row := range regexp.MustCompile(`(?m)^\|[^|]*`).FindAllString(section, -1) {
		for _, name := range regexp.MustCompile("`(.*?)`").FindAllStringSubmatch(row, -1) {
			names = append(names, name[1])
		}
	}
	return names
}

func TestTheManualListsExactlyWhatIsSent(t *testing.T) {
	var metrics []string
	for _, in := range newMetrics().all() {
		metrics = append(metrics, in.name)
	}
	for heading, sent := range map[string][]string{"Attributes": slices.Collect(maps.Keys(everyAttribute(t))), "Metrics": metrics} {
		listed := documented(heading)
		for _, name := range slices.Concat(sent, listed) {
			if isSent, isListed := slices.Contains(sent, name), slices.Contains(listed, name); isSent != isListed {
				t.Errorf("%s: sent is %v, but listed under %q is %v", name, isSent, heading, isListed)
			}
		}
	}
}
