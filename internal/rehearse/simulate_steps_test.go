package rehearse

import (
	"context"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// unsaving are checkpoints that can save nothing.
type unsaving struct{ enforce.Checkpoints }

func (unsaving) Before(context.Context, enforce.Change) []string { return []string{"It would lose a."} }
func (unsaving) Cancel(context.Context, enforce.Change)          {}

// Each of these calls is decided by something that is not in a policy's own lists and packs.
func TestSimulateAccountsForEveryStep(t *testing.T) {
	connection := func(reach enforce.Reach) enforce.Call {
		return enforce.Call{
			Tool: "Connect", Args: []byte(`{"host":"example.com","port":443}`), Reach: reach,
			Definition: &enforce.Tool{Bookkeeping: true}, Origin: recorder.Origin{Transport: state.SandboxTransport},
		}
	}
	publish := enforce.Call{Tool: "Bash", Args: []byte(`{"command":"npm publish"}`)}
	approved, restricted := enforce.Policy{Mode: enforce.Approved}, enforce.Policy{Mode: enforce.Restricted}
	required := enforce.Policy{Layers: []enforce.Layer{{Required: true, Policy: enforce.Policy{Deny: []string{"Bash(npm publish:*)"}}}}}
	type counts struct{ same, changed, unjudged int }
	for name, c := range map[string]struct {
		call          enforce.Call
		before, after enforce.Policy
		want          counts
	}{
		"a listed host":                     {connection(enforce.Listed), approved, restricted, counts{same: 1}},
		"an unlisted host":                  {connection(enforce.Unlisted), approved, enforce.Policy{}, counts{same: 1}},
		"an unlisted host, then restricted": {connection(enforce.Unlisted), approved, restricted, counts{changed: 1}},
		"a barred host":                     {connection(enforce.Barred), approved, approved, counts{same: 1}},
		"a new required pattern":            {publish, enforce.Policy{}, required, counts{unjudged: 1}},
		"the same required pattern":         {publish, required, required, counts{same: 1}},
		"a loss":                            {publish, enforce.Policy{Undo: true}, enforce.Policy{Undo: true}, counts{same: 1}},
		"a loss, then no undo":              {publish, enforce.Policy{Undo: true}, enforce.Policy{}, counts{changed: 1}},
		"a halted caller":                   {enforce.Call{Tool: "t", Caller: "halted"}, enforce.Policy{}, enforce.Policy{}, counts{}},
	} {
		t.Run(name, func(t *testing.T) {
			store, err := recorder.OpenStore(recorder.Options{Home: t.TempDir()})
			must(t, err)
			defer store.Close()
			_, err = enforce.Operator{Store: store}.HaltCaller("halted", "")
			must(t, err)
			c.before.Approval.Hold, c.after.Approval.Hold = -time.Second, -time.Second
			gate, err := enforce.New(t.Context(), store, c.before, enforce.Events{Checkpoints: unsaving{}})
			must(t, err)
			defer gate.Close()
			run, err := gate.Join("r", recorder.OwnerProxy)
			must(t, err)
			run.Await(t.Context(), run.Admit(t.Context(), &c.call))
			must(t, run.Close())

			sim, err := stageOf(t, store, c.after).Simulate(t.Context(), store, []string{"r"})
			must(t, err)
			if got := (counts{sim.Same, sim.Changed, sim.Unjudged}); got != c.want {
				t.Errorf("got %+v, want %+v; changes: %+v", got, c.want, sim.Changes)
			}
		})
	}
}
