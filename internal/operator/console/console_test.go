package console

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/operator"
	"github.com/gatekeeper/gatekeeper/recorder"
)

type fixture struct {
	testing.TB
	store   *recorder.Store
	handler http.Handler
}

func newFixture(t testing.TB) fixture {
	store, err := recorder.OpenStore(recorder.Options{Home: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { store.Close() })
	handler, err := New(Options{
		Store:     store,
		Operators: func() auth.Tokens { return auth.Tokens{sha256.Sum256([]byte("token")): "oncall"} },
		URL:       &url.URL{Scheme: "https", Host: "console.example"},
	})
	if err != nil {
		t.Fatal(err)
	}
	return fixture{t, store, handler}
}

// record adds calls to run "..". Every thousandth is denied, and each other costs 3 and has a result.
func (f fixture) record(calls int) {
	journal, err := f.store.Journal("..", recorder.OwnerProxy)
	for i := 0; i < calls && err == nil; i += 100 {
		err = journal.Update(func(tx *recorder.Tx) error {
			tx.Use(&recorder.Policy{Mode: "autonomous", Hash: "0000000000000000"})
			for n := i; n < min(i+100, calls); n++ {
				if n%1000 == 0 {
					tx.Append(&recorder.Record{Call: &recorder.Call{Tool: "drop", Verdict: recorder.Denied, Findings: []recorder.Finding{{Effect: "deny", Rule: "no"}}}})
					continue
				}
				call := &recorder.Record{Call: &recorder.Call{Tool: "read", Verdict: recorder.Allowed, CostMicros: 5}}
				tx.Append(call)
				tx.Append(&recorder.Record{Result: &recorder.Result{Call: call.ID, Status: recorder.StatusOK, Reserved: 5, CostMicros: 3}})
			}
			return nil
		})
	}
	if err := errors.Join(err, journal.Close()); err != nil {
		f.Fatal(err)
	}
}

func (f fixture) send(method, target, origin string) *httptest.ResponseRecorder {
	request, response := httptest.NewRequest(method, target, nil), httptest.NewRecorder()
	request.Header.Set("Authorization", "Bearer token")
	request.Header.Set("Origin", origin)
	f.handler.ServeHTTP(response, request)
	return response
}

func (f fixture) page(query string) (page timelinePage) {
	f.Helper()
	response := f.send("GET", "http://localhost/api/v1/run/timeline?id=..&"+query, "")
	if err := json.Unmarshal(response.Body.Bytes(), &page); err != nil || response.Code != http.StatusOK || page.Problem != "" {
		f.Fatal(response.Code, response.Body, err)
	}
	return page
}

func TestATimelineOfAHundredThousandRecords(t *testing.T) {
	f := newFixture(t)
	f.record(51000)
	newest := f.page("")
	if got := fmt.Sprint(len(newest.Entries), newest.Total, newest.Older, newest.Tools, newest.Rules); got != "100 101950 101850 [{read 50949 0 152847} {drop 0 51 0}] [{no 51}]" {
		t.Error(got)
	}
	if text := newest.Entries[0].Text; !strings.HasPrefix(text, "read ok") {
		t.Errorf("a result does not name its tool: %s", text)
	}
	seen := 0
	for page := f.page("only=violations&limit=20"); len(page.Entries) > 0; {
		for _, e := range page.Entries {
			if seen++; !e.Violation || !strings.HasPrefix(e.Text, "drop") {
				t.Fatalf("%+v", e)
			}
		}
		page = f.page(fmt.Sprint("only=violations&limit=20&before=", page.Entries[len(page.Entries)-1].Seq))
	}
	if first := f.page("before=2"); seen != 51 || len(first.Entries) != 1 || first.Entries[0].Label != "open" {
		t.Errorf("%d violations, and the first page is %+v", seen, first.Entries)
	}
	if f.record(1); f.page("tool=drop").Total != 52 {
		t.Error("a new record is missing")
	}
	if err := f.store.Remove(".."); err != nil {
		t.Fatal(err)
	}
	if f.record(2); f.page("").Total != 4 {
		t.Error("a new run of the same name shows the old one's records")
	}
}

// BenchmarkTimeline measures a page of a run of 100,000 records: its first, which builds the index, and a later one.
func BenchmarkTimeline(b *testing.B) {
	f := newFixture(b)
	f.record(50000)
	b.Run("first", func(b *testing.B) {
		for b.Loop() {
			f.handler.(*server).indexes.recent = nil
			f.page("")
		}
	})
	b.Run("later", func(b *testing.B) {
		for b.Loop() {
			f.page("before=50000")
		}
	})
}

func TestHostsAndOrigins(t *testing.T) {
	f := newFixture(t)
	f.record(1)
	for _, c := range []struct {
		host, origin string
		want         int
	}{
		{"localhost:1", "", 200}, {"[::1]:1", "http://[::1]:1", 200}, {"Console.Example", "", 200},
		{"127.0.0.1:1", "https://console.example", 200}, // behind a proxy
		{"localhost:1", "http://localhost:2", 403}, {"console.example.other", "", 403}, {"localhost.other", "", 403},
	} {
		if got := f.send("POST", "http://"+c.host+"/api/v1/run/halt?id=..", c.origin); got.Code != c.want {
			t.Errorf("%+v: %d %s", c, got.Code, got.Body)
		}
	}
}

func TestARevokedToolAsksAgainHoweverOftenItWasGranted(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	ctx, store := t.Context(), newFixture(t).store
	gate, err := enforce.New(ctx, store, enforce.Stock(enforce.Approved), enforce.Events{})
	must(err)
	defer gate.Close()
	run, err := gate.Join("r", recorder.OwnerProxy)
	must(err)
	defer run.Close()
	for i, tool := range []string{"send", "send", "other"} {
		run.Admit(ctx, &enforce.Call{Tool: tool, Args: fmt.Appendf(nil, `{"n":%d}`, i)})
	}
	desk := operator.Desk{Operator: enforce.Operator{Store: store, Name: "oncall", Via: "api"}}
	waiting, err := desk.Pending(ctx)
	must(err)
	id := ""
	for _, w := range waiting {
		_, err := desk.Answer(ctx, w.ID, enforce.Reply{Approve: true, Always: true})
		if must(err); w.Tool == "send" {
			id = w.ID
		}
	}
	_, err = desk.Revoke(ctx, id)
	must(err)
	for tool, want := range map[string]bool{"send": false, "other": true} {
		if d := run.Admit(ctx, &enforce.Call{Tool: tool}); d.Verdict.Runs() != want {
			t.Errorf("%s: %s", tool, d.Verdict)
		}
	}
}

func TestAClientKeepsItsTokenOffPlainNetworks(t *testing.T) {
	for address, ok := range map[string]bool{
		"https://console.example": true, "http://localhost:1": true, "http://[::1]:1/": true,
		"http://console.example": false, "http://192.0.2.1": false, "http://localhost.example": false, "console.example:8751": false,
	} {
		if _, err := NewClient(address, "token", nil); (err == nil) != ok { // it does not dial
			t.Errorf("%s: %v", address, err)
		}
	}
}
