package rehearse

import (
	"context"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func stageOf(t *testing.T, store *recorder.Store, p enforce.Policy) *Stage {
	return &Stage{
		Policy: func(string, string) (enforce.Policy, error) { return p, nil },
		Gate: func(ctx context.Context, p enforce.Policy) (*enforce.Gate, error) {
			gate, err := enforce.New(ctx, store, p, enforce.Events{})
			must(t, err)
			t.Cleanup(gate.Close)
			return gate, nil
		},
		Tool: func(string, string) *enforce.Tool { return nil },
	}
}

// record makes a run of three failing calls. An operator raises its budget after the second.
func record(t *testing.T, p enforce.Policy) *recorder.Store {
	store, err := recorder.OpenStore(recorder.Options{Home: t.TempDir()})
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	gate, _ := stageOf(t, store, p).Gate(t.Context(), p)
	run, err := gate.Join("r", recorder.OwnerProxy)
	must(t, err)
	for i := range 3 {
		if i == 2 {
			operator := enforce.Operator{Store: store, Name: "a", Via: "api"}
			must(t, operator.Resume("r", "", recorder.Budget{Calls: new(uint64(9))}))
		}
		if d := run.Admit(t.Context(), &enforce.Call{Tool: "t", Args: []byte(`{}`)}); d.Verdict.Runs() {
			run.Finish(t.Context(), d, enforce.Result{Status: recorder.StatusToolError})
		}
	}
	must(t, run.Close())
	return store
}

func TestSimulateLimits(t *testing.T) {
	one := recorder.Budget{Calls: new(uint64(1))}
	perCaller := []enforce.CallerBudget{{Budget: one, Seconds: 3600}}
	for name, tc := range map[string]struct {
		before, after enforce.Policy
		want          Simulation
	}{
		"a raised budget":          {enforce.Policy{Budget: one}, enforce.Policy{Budget: one}, Simulation{Same: 3}},
		"the same repeats":         {enforce.Policy{MaxRepeats: 1}, enforce.Policy{MaxRepeats: 1}, Simulation{Same: 3}},
		"the same caller's budget": {enforce.Policy{CallerBudgets: perCaller}, enforce.Policy{CallerBudgets: perCaller}, Simulation{Same: 3}},
		"no caller's budget":       {enforce.Policy{CallerBudgets: perCaller}, enforce.Policy{}, Simulation{Same: 1, Changed: 2}},
		"another policy": {
			enforce.Policy{CallerBudgets: perCaller}, enforce.Policy{CallerBudgets: perCaller, MaxRepeats: 5},
			Simulation{Same: 1, Unjudged: 2, LeftOut: []string{"caller_budgets", "max_repeats"}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			store := record(t, tc.before)
			got, err := stageOf(t, store, tc.after).Simulate(t.Context(), store, []string{"r"})
			must(t, err)
			want := tc.want
			want.SchemaVersion, want.Runs, want.Calls, want.Changes = 1, 1, 3, got.Changes
			want.LeftOut = append([]string{}, want.LeftOut...)
			if diff := cmp.Diff(&want, got); diff != "" {
				t.Error(diff)
			}
		})
	}
}
