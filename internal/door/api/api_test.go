package api

import (
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"unicode/utf16"

	"github.com/rs/zerolog"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/room"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/host/remote"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const secret = "ghp_" + "u7Kd92LmQx4Zp0RtVb8Nc3Ws6Ye1Ha5Jf9Gi"

type replica struct {
	*Door
	t    *testing.T
	stop func()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// setUp makes a home and a project with a config, which replicas then share.
func setUp(t *testing.T, config string) *replica {
	t.Setenv("HOME", t.TempDir())
	t.Setenv("GATEKEEPER_HOME", t.TempDir())
	t.Chdir(t.TempDir())
	must(t, os.WriteFile("config.yaml", []byte(config), 0o600))
	must(t, os.WriteFile("private.rego", []byte("package private\nwithhold contains \"It is private.\" if input.args.private\n"), 0o600))
	return start(t)
}

func start(t *testing.T) *replica {
	h, err := host.Open(t.Context(), host.Options{Process: host.Process{ConfigPath: "config.yaml", Log: zerolog.Nop()}, Owner: recorder.OwnerProxy})
	must(t, err)
	r := &replica{Door: New(h), t: t}
	r.stop = sync.OnceFunc(func() {
		r.Shutdown(context.Background())
		must(t, h.Close())
	})
	t.Cleanup(r.stop)
	return r
}

func (r *replica) post(route, body string, headers ...string) *httptest.ResponseRecorder {
	request := httptest.NewRequestWithContext(r.t.Context(), http.MethodPost, "http://localhost"+route, strings.NewReader(body))
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	w := httptest.NewRecorder()
	r.ServeHTTP(w, request)
	return w
}

func (r *replica) expect(verdict, id, args string) (a remote.Answer) {
	r.t.Helper()
	w := r.post(remote.RouteDecide, fmt.Sprintf(`{"run":"r","call_id":%q,"tool":"work","args":%s}`, id, args))
	if err := json.Unmarshal(w.Body.Bytes(), &a); err != nil || w.Code != http.StatusOK || a.Verdict != verdict {
		r.t.Errorf("%s %s: got %d %s, want %s", id, args, w.Code, w.Body, verdict)
	}
	return a
}

func (r *replica) report(id, fields string) *httptest.ResponseRecorder {
	return r.post(remote.RouteResult, fmt.Sprintf(`{"run":"r","call_id":%q,%s}`, id, fields))
}

func (r *replica) state() *recorder.State {
	state, err := r.host.Store().State("r")
	must(r.t, err)
	return state
}

func (r *replica) records(kind recorder.Type) (records []*recorder.Record) {
	for record, err := range r.host.Store().Records("r", 0) {
		if must(r.t, err); record.Type == kind {
			records = append(records, record)
		}
	}
	return records
}

// stored reports whether any file of the store holds a text.
func (r *replica) stored(text string) (found bool) {
	must(r.t, filepath.WalkDir(r.host.Store().Home(), func(path string, _ fs.DirEntry, err error) error {
		data, _ := os.ReadFile(path)
		found = found || strings.Contains(string(data), text)
		return err
	}))
	return found
}

func TestRepeatsSpendNothingOnAnyReplicaOrAfterARestart(t *testing.T) {
	a := setUp(t, "budget: {calls: 2}\n")
	b := start(t)
	var asking sync.WaitGroup
	for i := range 12 {
		asking.Go(func() { []*replica{a, b}[i%2].expect("allow", "1", `{"x":1,"y":2}`) })
	}
	asking.Wait()
	a.stop()
	b.stop()
	c := start(t)
	c.expect("allow", "1", `"{\"y\": 2, \"x\": 1}"`)
	c.expect("deny", "1", `{"command":"cat .env"}`) // the id alone vouches for nothing
	c.expect("deny", "1", `{"command":"cat .env"}`)
	if s := c.state(); s.Calls != 1 || s.Violations != 1 {
		t.Errorf("%d calls and %d violations, want one of each", s.Calls, s.Violations)
	}
	c.report("1", `"result":1`)
	c.expect("allow", "1", `{"x":1,"y":2}`) // it has run, so this is a second call
	c.report("1", `"result":1`)
	c.expect("deny", "1", `{"x":1,"y":2}`)
}

func TestAnApprovalCoversOneCallHoweverOftenItIsAskedAbout(t *testing.T) {
	r := setUp(t, "mode: approved\napproval: {hold: 20ms}\n")
	held := r.expect("pending", "1", `{}`)
	operator := enforce.Operator{Store: r.host.Store(), Name: "test"}
	_, err := operator.Answer(held.Request, enforce.Reply{Approve: true})
	must(t, err)
	r.expect("allow", "1", `{}`)
	start(t).expect("allow", "1", `{}`)
	r.expect("pending", "2", `{}`)
	r.report("1", `"result":1`)
	r.expect("pending", "1", `{}`)
	if calls := r.state().Calls; calls != 1 {
		t.Errorf("%d calls, want 1", calls)
	}
}

func TestAHaltVoidsAnAllowance(t *testing.T) {
	r := setUp(t, "")
	r.expect("allow", "1", `{}`)
	run, release, err := r.host.Join(t.Context(), "r", "", "")
	must(t, err)
	defer release()
	must(t, run.Record(&recorder.Record{Halt: &recorder.Halt{Rule: "any"}}))
	r.expect("deny", "1", `{}`)
}

func TestAResultIsJudgedHoweverManyCallsAreOpen(t *testing.T) {
	a := setUp(t, "packs: [secrets, ./private.rego]\nbudget: {calls: unlimited}\n")
	a.expect("allow", "masked", `{}`)
	a.expect("allow", "withheld", `{"private":"diary"}`)
	for i := range 150 {
		a.expect("allow", fmt.Sprint(i), `{}`)
	}
	b := start(t)
	for range 2 { // the reply to the first may have been lost
		for _, fate := range []string{"masked", "withheld"} {
			w := b.report(fate, `"cost":0.25,"result":{"text":"`+secret+`"}`)
			if w.Header().Get(remote.HeaderResult) != fate || strings.Contains(w.Body.String(), secret) {
				t.Errorf("got %d %v %s, want it %s", w.Code, w.Header(), w.Body, fate)
			}
		}
	}
	const exact = `{"n": 12345678901234567890, "half": "\ud83d"}`
	if w := b.report("0", `"result":`+exact); w.Body.String() != exact {
		t.Errorf("got %s, want it unchanged", w.Body)
	}
	if cost := b.state().CostMicros; cost != 500_000 || b.stored("diary") || b.stored(secret) {
		t.Errorf("the run has cost %d, or the store has kept a text", cost)
	}
	b.post(remote.RouteEnd, `{"run":"r"}`)
	calls, results := b.records(recorder.TypeCall), b.records(recorder.TypeResult)
	if !b.state().Sealed || len(results) != 152 || results[0].Result.Call != calls[0].ID || b.stored(`"entries"`) {
		t.Errorf("sealed: %v, with %d results", b.state().Sealed, len(results))
	}
}

func TestAResultWhoseCallIsNotKeptIsNeverPassedUnjudged(t *testing.T) {
	r := setUp(t, "packs: [./private.rego]\n")
	r.expect("allow", "idle", `{"private":"diary"}`)
	must(t, notesOf(r.host.Store(), seat{run: "r", named: "r"}).thin(t.Context()))
	for id, want := range map[string]int{"never": http.StatusNotFound, "idle": http.StatusConflict} {
		if w := r.report(id, `"result":"text"`); w.Code != want || r.stored("diary") {
			t.Errorf("%s: got %d %s, want %d", id, w.Code, w.Body, want)
		}
		if w := r.report(id, `"result":"text","call":{"tool":"work","args":{"private":true}}`); w.Header().Get(remote.HeaderResult) != remote.Withheld {
			t.Errorf("%s: got %d %s, want it withheld", id, w.Code, w.Body)
		}
	}
}

func TestANoteOfVersion1StillOpens(t *testing.T) {
	fixture, err := os.ReadFile("testdata/note-v1.json")
	must(t, err)
	r := setUp(t, "packs: [./private.rego]\n")
	name := recorder.RunFile("r", notesOf(r.host.Store(), seat{run: "r", named: "r"}).prefix+digest("1"))
	must(t, r.host.Store().Files().Put(name, fixture))
	if w := r.report("1", `"result":"text"`); w.Header().Get(remote.HeaderResult) != remote.Withheld {
		t.Errorf("got %d %s, want it withheld", w.Code, w.Body)
	}
	must(t, r.host.Store().Files().Put(name, []byte(`{"v":2}`)))
	if w := r.post(remote.RouteDecide, `{"run":"r","call_id":"1","tool":"work"}`); w.Code != http.StatusServiceUnavailable {
		t.Errorf("a later version: got %d %s", w.Code, w.Body)
	}
}

func TestRecordsSayWhatIsTheCallersWord(t *testing.T) {
	r := setUp(t, "mode: restricted\nallow: ['@read-only']\n")
	r.post(remote.RoutePrompt, `{"run":"r","prompt":"Look.","agent":"mine"}`)
	r.expect("deny", "1", `{}`)
	r.post(remote.RouteDecide, `{"run":"r","call_id":"2","tool":"work","args":{"text":"diary"},"read_only":true}`)
	if r.stored("diary") {
		t.Error("the arguments are kept, though no rule needs them")
	}
	r.report("2", `"result":1`)
	call := r.records(recorder.TypeCall)[1].Call
	if !call.Verdict.Runs() || call.Origin.Reported != "call read_only" || r.state().Meta["agent"] != "mine" ||
		!r.records(recorder.TypeResult)[0].Result.Reported || !r.records(recorder.TypeArtifact)[0].Artifact.Reported {
		t.Errorf("got %+v", call)
	}
}

func TestInputIsReadAsUsualOrBlocks(t *testing.T) {
	r := setUp(t, "limits: {message: 200KiB, depth: 8}\n")
	const head, env = `{"run":"r","tool":"read"`, `,"args":{"path":".env"}}`
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(head + env)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for body, want := range map[string]string{
		"\ufeff" + head + env:                                          "credential-file",
		string(wide):                                                   "credential-file",
		head + `,"args":"{\"path\":\".env\"}"}`:                        "credential-file",
		head + `,"trace":{"a":1}` + env:                                "credential-file",
		head + `,"attempt":2}`:                                         `"allow"`,
		head + `,"args":""}`:                                           `"allow"`,
		head + `,"payload":{"path":".env"}}`:                           "may hold a part",
		head + `,"args":{},"Args":{"path":".env"}}`:                    "may hold a part",
		head + `,"args":{},"tool_input":{"path":".env"}}`:              "may hold a part",
		head + `,"args":{"path":"a","path":".env"}}`:                   "duplicate",
		head + `,"args":"{\"path\":\"a\",\"path\":\".env\"}"}`:         "duplicate",
		head + `,"args":"cat .env"}`:                                   "must be a JSON object",
		head + `,"args":[".env"]}`:                                     "must be a JSON object",
		head + `,"read_only":"yes"}`:                                   "read_only has the wrong type",
		head + `,"args":{"a":[[[[[[[[]]]]]]]]}}`:                       "limits.depth",
		head + `,"args":{"a":"` + strings.Repeat("x", 100<<10) + `"}}`: `"allow"`,
		head + `,"args":{"a":"` + strings.Repeat("x", 200<<10) + `"}}`: "limits.message",
		head + `}{}`:      "more text",
		head:              "not valid JSON",
		``:                "must be a JSON object",
		`{"run":"r"}`:     `\"tool\" is missing`,
		`{"tool":"read"}`: `\"run\" is missing`,
	} {
		if w := r.post(remote.RouteDecide, body); !strings.Contains(w.Body.String(), want) {
			t.Errorf("%.80q: got %d %s, want %s", body, w.Code, w.Body, want)
		}
	}
	if len(r.records(recorder.TypeReject)) == 0 || r.intake.room.Full(r.intake.room.Limit()) {
		t.Error("no refusal is recorded, or room is still claimed")
	}
}

func TestPagesAndCrowdsAreKeptOut(t *testing.T) {
	r := setUp(t, "serve: {origins: ['https://app.example']}\n")
	const body = `{"run":"r","tool":"work"}`
	for _, c := range []struct {
		origin, kind string
		want         int
	}{{"https://other.example", "application/json", 403}, {"http://localhost:3000", "text/plain", 415}, {"https://app.example", "application/json", 200}} {
		if w := r.post(remote.RouteDecide, body, "Origin", c.origin, "Content-Type", c.kind); w.Code != c.want {
			t.Errorf("%+v: got %d %s", c, w.Code, w.Body)
		}
	}
	(&room.Claim{Room: r.intake.room}).Await(t.Context(), r.intake.room.Limit())
	if small, large := r.post(remote.RouteDecide, body), r.post(remote.RouteDecide, body+strings.Repeat(" ", room.Small)); small.Code != 200 || large.Code != 503 {
		t.Errorf("with no room, got %d for a small request and %d for a large one", small.Code, large.Code)
	}
}
