// Package operator is what a person can do to runs: answer held calls, halt, resume and revoke.
// Start at [Desk]. The packages below it bring that to the web, a terminal and a webhook.
package operator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/user"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// ErrNoGrant means that an id names no live grant.
var ErrNoGrant = errors.New("no grant")

// A Grant lets a run's calls of one tool through unasked.
type Grant struct {
	Run string `json:"run"`
	recorder.Granted
}

// Name returns SERVER/TOOL, or TOOL for a built-in one.
func (g *Grant) Name() string { return (&recorder.Call{Server: g.Server, Tool: g.Tool}).Name() }

// A Desk is what an operator can do to a store. The console's client does the same from afar.
type Desk struct {
	Operator enforce.Operator
	// Only, if set, limits the operator to some callers. To them, what others do does not exist.
	Only func(caller string) bool
}

// Local returns the desk of the person at this machine's terminal.
func Local(store *recorder.Store) Desk {
	name := fmt.Sprint("uid ", os.Getuid())
	if u, err := user.Current(); err == nil {
		name = u.Username
	}
	return Desk{Operator: enforce.Operator{Store: store, Name: name, Via: "cli"}}
}

// Pending returns the open requests that can be read, and an error for any others.
func (d Desk) Pending(context.Context) ([]enforce.Waiting, error) {
	list, err := d.Operator.Pending()
	return Visible(d, list, func(w enforce.Waiting) string { return w.Caller }), d.Unread(err)
}

// Answer answers the request whose id starts with prefix.
func (d Desk) Answer(ctx context.Context, prefix string, reply enforce.Reply) (enforce.Waiting, error) {
	if d.Only != nil {
		list, unread := d.Pending(ctx)
		w, err := FindRequest(list, prefix)
		if err != nil {
			return w, errors.Join(err, unread)
		}
		prefix = w.ID
	}
	return d.Operator.Answer(prefix, reply)
}

// A Steered is a run that an operator has asked to halt or to resume.
type Steered struct {
	Run       string          `json:"run"`        // its whole id
	WasHalted bool            `json:"was_halted"` // before that
	Left      recorder.Budget `json:"budget_left"`
	Masked    bool            `json:"reason_masked,omitempty"`
}

// HasSecret reports whether a part of a reason is masked in its record.
func HasSecret(reason string) bool { return secrets.Mask(reason) != reason }

// Halt halts a run.
func (d Desk) Halt(_ context.Context, run, reason string) (Steered, error) {
	s, err := d.steered(run, recorder.Budget{})
	if err != nil {
		return s, err
	}
	s.Masked = !s.WasHalted && HasSecret(reason)
	return s, d.Operator.Halt(s.Run, reason)
}

// Resume lifts a run's halt, and sets each limit that budget gives.
func (d Desk) Resume(_ context.Context, run, reason string, budget recorder.Budget) (Steered, error) {
	s, err := d.steered(run, budget)
	if err != nil || !s.WasHalted && budget == (recorder.Budget{}) { // a halt that has come since then stands
		return s, err
	}
	s.Masked = HasSecret(reason)
	return s, d.Operator.Resume(s.Run, reason, budget)
}

// steered finds a run, and what it has left once some limits are set.
func (d Desk) steered(run string, set recorder.Budget) (Steered, error) {
	run, err := d.FindRun(run)
	if err != nil {
		return Steered{}, err
	}
	state, err := d.Operator.Store.State(run)
	if err != nil {
		return Steered{}, err
	}
	left := func(limit *uint64, spent uint64) *uint64 {
		if limit == nil {
			return nil
		}
		return new(*limit - min(*limit, spent))
	}
	old := state.Limits(state.Policy.Budget)
	return Steered{Run: run, WasHalted: state.Halt != nil, Left: recorder.Budget{
		Calls: left(cmp.Or(set.Calls, old.Calls), state.Calls), CostMicros: left(cmp.Or(set.CostMicros, old.CostMicros), state.CostMicros),
	}}, nil
}

// Grants returns the live grants of a run, or of all that can be read if run is empty.
func (d Desk) Grants(_ context.Context, run string) (grants []Grant, err error) {
	store, runs := d.Operator.Store, []string{run}
	if run == "" {
		runs, err = store.Runs()
	} else {
		runs[0], err = d.FindRun(run)
	}
	if grants = []Grant{}; err != nil {
		return grants, err
	}
	for _, id := range runs {
		state, unread := store.State(id)
		if unread == nil && !d.Sees(state.Caller) {
			continue
		}
		if unread == nil {
			grants = append(grants, GrantsOf(state.Run, state.Grants)...)
		} else if run != "" || !errors.Is(unread, recorder.ErrNoRun) {
			err = errors.Join(err, fmt.Errorf("run %q: %w", id, unread))
		}
	}
	if run == "" {
		err = d.Unread(err)
	}
	return grants, err
}

// GrantsOf returns what is granted in a run, each with the id of that run.
func GrantsOf(run string, granted []recorder.Granted) []Grant {
	grants := []Grant{}
	for _, g := range granted {
		grants = append(grants, Grant{run, g})
	}
	return grants
}

// Revoke ends the grant whose id starts with prefix, and any other that lets the
// same calls through. A damaged run does not stand in the way.
func (d Desk) Revoke(ctx context.Context, prefix string) (Grant, error) {
	grants, unread := d.Grants(ctx, "")
	g, err := only(grants, func(g Grant) string { return g.ID }, prefix, ErrNoGrant)
	if err != nil {
		return g, errors.Join(err, unread)
	}
	for _, other := range grants {
		if other.Run == g.Run && other.Caller == g.Caller && other.Server == g.Server && other.Tool == g.Tool {
			err = errors.Join(err, d.Operator.Revoke(other.Run, other.ID))
		}
	}
	return g, err
}

// FindRequest returns the one request whose id starts with prefix.
func FindRequest(list []enforce.Waiting, prefix string) (enforce.Waiting, error) {
	return only(list, func(w enforce.Waiting) string { return w.ID }, prefix, enforce.ErrNoRequest)
}

func only[T any](list []T, id func(T) string, prefix string, none error) (item T, err error) {
	prefix = strings.ToLower(strings.TrimSpace(prefix))
	list = slices.DeleteFunc(slices.Clone(list), func(item T) bool { return prefix == "" || !strings.HasPrefix(id(item), prefix) })
	switch len(list) {
	case 0:
		return item, fmt.Errorf("%w has an id that starts with %q", none, prefix)
	case 1:
		return list[0], nil
	}
	return item, fmt.Errorf("%d ids start with %q; give more of it", len(list), prefix)
}
