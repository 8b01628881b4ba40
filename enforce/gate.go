// Package enforce judges an agent's tool calls, and records each decision
// before the call runs. It knows nothing of how calls arrive.
//
// Make a [Gate] with [New], and [Gate.Join] a run. For each call, [Run.Admit]
// it, [Run.Await] it if it is held, forward it if its verdict runs, and
// [Run.Finish] it. An [Operator] answers held calls, from any process.
//
// To read the source, start at sequence.go, which has the order of a decision.
package enforce

import (
	"context"
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// Events are what a Gate tells its host. Any may be nil. They are called with
// no lock held, and possibly from several goroutines.
type Events struct {
	// Warn gets what a person should know, such as a changed tool.
	Warn func(message string)
	// Held gets each new request for approval. It must not block.
	Held func(Waiting)
	// Prepare runs before the first call that a Run admits in each part of its
	// run, and again until it succeeds. An error denies the call.
	Prepare func(ctx context.Context, run *Run) error
	// Root returns the file system as a sandbox shows it to the agent, or nil. Calls are then judged by that alone.
	Root func() *os.Root
	// Halted is called when a violation has halted a run. It must not wait for calls in flight.
	Halted func(run *Run, rule string)
	// Groups returns a caller's groups, which rules see. It may be called with a run's lock held.
	Groups func(caller string) []string
	// Checkpoints carry out [Policy.Undo], and tell rules what a call would destroy for good.
	Checkpoints Checkpoints
}

// A Gate applies a policy. It is safe for concurrent use.
type Gate struct {
	store  *recorder.Store
	events Events
	policy atomic.Pointer[compiled]
	hinted sync.Map // what has been explained: a server's hidden tools, or a doubtful entry

	mu       sync.Mutex
	changed  chan struct{}
	suspects map[[2]string]*Tool // changed tools by upstream and name, until they are accepted
	closed   chan struct{}
	watcher  sync.WaitGroup
}

// New compiles a policy. An error is a [*FieldError], or names a pack's file and line.
func New(ctx context.Context, store *recorder.Store, policy Policy, events Events) (*Gate, error) {
	g := &Gate{store: store, events: events, changed: make(chan struct{}), closed: make(chan struct{})}
	c, err := compile(ctx, policy, store.Home())
	if err != nil {
		return nil, err
	}
	g.policy.Store(c)
	return g, nil
}

// Adopt takes over the policy of another Gate for all later decisions, at once,
// and reports whether its digest differs. Making that Gate is the step that can
// fail, so a host can change several gates together or not at all.
func (g *Gate) Adopt(other *Gate) (changed bool) {
	c := other.policy.Load()
	if changed = g.policy.Swap(c).record.Digest != c.record.Digest; changed {
		g.announce()
	}
	return changed
}

// Policy describes the current policy as the journal does.
func (g *Gate) Policy() recorder.Policy { return g.policy.Load().record }

// Undo returns the project of the current policy, and whether that saves it around calls.
func (g *Gate) Undo() (workspace string, on bool) {
	p := g.policy.Load()
	return p.env.Workspace, p.Undo
}

// Changed returns a channel that is closed when the tools to offer may have
// changed. Ask for a new one each time.
func (g *Gate) Changed() <-chan struct{} {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.changed
}

func (g *Gate) announce() {
	g.mu.Lock()
	defer g.mu.Unlock()
	close(g.changed)
	g.changed = make(chan struct{})
}

// Close ends the Gate's background work. Close its runs first.
func (g *Gate) Close() {
	g.mu.Lock()
	select {
	case <-g.closed:
	default:
		close(g.closed)
	}
	g.mu.Unlock()
	g.watcher.Wait()
}

func (g *Gate) warn(format string, args ...any) {
	if g.events.Warn != nil {
		g.events.Warn(fmt.Sprintf(format, args...))
	}
}

func (g *Gate) warnOnce(topic any, format string, args ...any) {
	if _, done := g.hinted.LoadOrStore(topic, true); !done {
		g.warn(format, args...)
	}
}

// NeedsDefinitions reports whether the policy depends on Call.Definition.
func (g *Gate) NeedsDefinitions() bool { return g.policy.Load().needsDefinitions }

// Hides reports whether a tool can never be called, whatever its arguments.
func (g *Gate) Hides(server string, tool *Tool) bool {
	call := &Call{Method: MethodTool, Server: server, Tool: tool.Name, Definition: tool}
	t := trial{Decision: &Decision{call: call, policy: g.policy.Load()}, gate: g, purpose: toList}
	t.step = stepProtection // passed over, as it goes by the arguments
	t.ahead(stepMode)
	return t.refused()
}

// HiddenAll explains, once for each server, why it offers no tool.
func (g *Gate) HiddenAll(server string) {
	if _, done := g.hinted.LoadOrStore(server, true); done {
		return
	}
	if g.policy.Load().Mode == Restricted {
		g.warn("restricted mode hides every tool of %s; allow some with --allow @read-only or --allow TOOL, or under allow: in the config", server)
	} else {
		g.warn("the policy hides every tool of %s; see its deny list, and `gatekeeper policy pins`", server)
	}
}
