// Package evidencetest records runs for the tests of packages that read evidence.
package evidencetest

import (
	"testing"

	"github.com/google/uuid"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// Records is some of a run.
type Records = []*recorder.Record

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Store opens a store, by default in a temporary folder.
func Store(t testing.TB, o recorder.Options) *recorder.Store {
	t.Helper()
	if o.Home == "" {
		o.Home = t.TempDir()
	}
	store, err := recorder.OpenStore(o)
	Must(t, err)
	t.Cleanup(func() { Must(t, store.Close()) })
	return store
}

// Policy returns a policy with one pack.
func Policy() *recorder.Policy {
	return &recorder.Policy{
		Digest: recorder.Commit([]byte("policy")).SHA256, Hash: "0102030405060708", Mode: "autonomous", Content: "full",
		Packs: []recorder.Pack{{
			Name: "team", Version: "1", Kind: "policy", Digest: recorder.Commit([]byte("pack")).SHA256,
			RequiresSignals: []string{"tool_calls"}, Mappings: []recorder.Mapping{{Rule: "no-prod", Framework: "mitre-attack", Ref: "T1485"}},
		}},
	}
}

// Append adds records to a run under a policy, and leaves it unsealed.
func Append(t testing.TB, store *recorder.Store, run string, p *recorder.Policy, steps ...Records) {
	t.Helper()
	j, err := store.Journal(run, recorder.OwnerExec)
	Must(t, err)
	Must(t, j.Update(func(tx *recorder.Tx) error {
		tx.Use(p)
		for _, records := range steps {
			for _, r := range records {
				tx.Append(r)
			}
		}
		return nil
	}))
	Must(t, j.Close())
}

// Record adds a sealed part to a run.
func Record(t testing.TB, store *recorder.Store, run string, steps ...Records) {
	t.Helper()
	Append(t, store, run, Policy(), steps...)
	Must(t, store.Seal(run))
}

// Text returns content that is recorded in full.
func Text(text string) recorder.Content {
	c := recorder.Commit([]byte(text))
	c.Text = text
	return c
}

// Call is a call that succeeds. It takes 7 ms, and costs 100 microdollars and 10 tokens.
func Call(tool, args, result string) Records {
	id := uuid.NewString()
	return Records{
		{ID: id, Call: &recorder.Call{Method: "tools/call", Tool: tool, Args: Text(args), Verdict: recorder.Allowed}},
		{Result: &recorder.Result{Call: id, Status: recorder.StatusOK, Body: Text(result), LatencyMicros: 7000, CostMicros: 100, Tokens: 10}},
	}
}

// Hashed removes the text from a Call.
func Hashed(call Records) Records {
	call[0].Call.Args.Text, call[1].Result.Body.Text = "", ""
	return call
}

// Denied is a call that a rule of the pack "team" refuses.
func Denied(tool, args, rule string) Records {
	findings := []recorder.Finding{{Effect: "deny", Rule: "team@1:" + rule, Message: "Not here."}}
	return Records{{Call: &recorder.Call{Method: "tools/call", Tool: tool, Args: Text(args), Verdict: recorder.Denied, Findings: findings}}}
}

// Document is an artifact.
func Document(kind, text string) Records {
	return Records{{Artifact: &recorder.Artifact{Kind: kind, Content: Text(text)}}}
}

// Meta notes keys and values, in turn.
func Meta(pairs ...string) Records {
	values := map[string]string{}
	for i := 0; i < len(pairs); i += 2 {
		values[pairs[i]] = pairs[i+1]
	}
	return Records{{Meta: &recorder.Meta{Values: values}}}
}

// Ended is an outcome, with the tests' exit code and log.
func Ended(status string, exit int, log string) Records {
	return append(Document("test_log", log), &recorder.Record{Outcome: &recorder.Outcome{Status: status, AgentExit: new(0), TestExit: &exit}})
}

// Solved is a spec, a diff of two lines and passing tests.
func Solved() Records {
	documents := append(Document("spec", "Fix Add."), Document("diff", "--- a/add.go\n+++ b/add.go\n@@ -1 +1 @@\n-return a - b\n+return a + b\n")...)
	return append(documents, Ended("solved", 0, "ok  \texample/add\t0.01s\n")...)
}
