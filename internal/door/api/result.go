package api

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/host/remote"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const maxDollars = 1e9

func (v *visit) result(ctx context.Context) (any, error) {
	r, err := v.readResult()
	if err != nil {
		return nil, err
	}
	at, err := v.seat(r.Scope, "")
	if err != nil {
		return nil, err
	}
	n, err := notesOf(v.host.Store(), at).open(ctx, r.CallID, r.Call)
	if err != nil {
		return nil, err
	}
	defer n.unlock()
	e := n.ending(r)
	if e != nil && e.Ended != nil {
		return v.deliver(r, e.Ended), nil
	}
	if e == nil && r.Call == nil {
		return nil, problem(http.StatusNotFound, `no allowed call with this "call_id" is open in the run; ask /v1/decide first, or describe the call in "call"`)
	}
	end, err := v.judge(ctx, r, e)
	if err != nil {
		return nil, err
	}
	if e != nil {
		e.Flight, e.Call.Args, e.Ended = nil, nil, end
		if r.CallID == "" { // a repeat could not be told from another call
			n.Entries = slices.DeleteFunc(n.Entries, func(other *entry) bool { return other == e })
		}
		if err := n.save(); err != nil {
			return nil, err
		}
	}
	return v.deliver(r, end), nil
}

func (v *visit) readResult() (*remote.Result, error) {
	r := &remote.Result{}
	if err := v.decode(r); err != nil {
		return nil, err
	}
	r.Status = cmp.Or(r.Status, recorder.StatusOK)
	switch {
	case !r.Status.Failed() && !slices.Contains([]recorder.Status{recorder.StatusOK, recorder.StatusCancelled, recorder.StatusUnknown}, r.Status):
		return nil, problem(http.StatusBadRequest, `"status" must be ok, tool_error, error, timeout, crashed, cancelled or unknown`)
	case r.Cost != nil && (*r.Cost < 0 || *r.Cost > maxDollars || r.CostMicros != nil):
		return nil, problem(http.StatusBadRequest, `give either "cost", as 0 to %.0f dollars, or "cost_micros"`, maxDollars)
	case r.Cost != nil:
		r.CostMicros = new(uint64(math.Round(*r.Cost * 1e6)))
	}
	if r.Call != nil {
		return r, v.intake.tidy(r.Call)
	} else if r.CallID == "" {
		return nil, problem(http.StatusBadRequest, `"call_id" is missing`)
	}
	return r, nil
}

// ending returns the open call that a report ends, or else the one that it has ended before, or nil.
func (n *note) ending(r *remote.Result) *entry {
	if r.Aside {
		return nil
	}
	fits := func(e *entry) bool {
		return r.Call == nil || r.Call.Tool == e.Call.Tool && r.Call.Server == e.Call.Server
	}
	var exact *entry
	if r.Call != nil {
		key := keyOf(r.Call)
		exact = n.latest(func(e *entry) bool { return e.Flight != nil && e.Key == key })
	}
	return cmp.Or(
		exact,
		n.latest(func(e *entry) bool { return e.Flight != nil && fits(e) }),
		n.latest(func(e *entry) bool {
			return e.Ended != nil && fits(e) && e.Ended.Result == recorder.Commit(r.Result).SHA256
		}),
	)
}

// judge takes a result to the gate. e is nil if no decision on its call is open.
func (v *visit) judge(ctx context.Context, r *remote.Result, e *entry) (*ending, error) {
	described := r.Call
	if e != nil && (r.Call == nil || e.Call.Args != nil) {
		described = &e.Call
	}
	in, err := v.join(ctx, r.Scope, described.Server)
	if err != nil {
		return nil, err
	}
	defer in.release()
	call, oracle, err := v.call(ctx, in.gate, r.CallID, described)
	if err != nil {
		return nil, err
	}
	notice := func(kind, format string, args ...any) {
		message := content.Cut(fmt.Sprintf(format, args...), 1024)
		_ = in.run.Record(&recorder.Record{Caller: v.caller, Notice: &recorder.Notice{Kind: kind, Message: message}}) // the gate warns of a journal that is down
	}
	result := enforce.Result{Status: r.Status, Body: []byte(r.Result), CostMicros: r.CostMicros, Tokens: r.Tokens}
	result.Adapt = func(wanted enforce.Delivery) json.RawMessage {
		why, cannot := r.Cannot[fateOf(wanted)]
		if why != "" {
			notice("not-withheld", "a rule would hide or mask what %s (%s) gave, but %s", cmp.Or(call.Alias, call.Tool), r.CallID, why)
		}
		if cannot {
			return nil
		}
		return wanted.Body
	}
	var delivery enforce.Delivery
	if e != nil {
		d := in.run.Resume(call, *e.Flight, e.Task)
		if r.Call == nil && described.Args == nil && len(r.Result) > 0 && d.JudgesResults() {
			return nil, problem(http.StatusConflict, `the call's arguments are not kept, and result rules need them; describe the call in "call"`)
		}
		delivery = in.run.Finish(ctx, d, result)
	} else {
		if !r.Aside {
			notice("unjudged", "the caller reports that %s (%s) has run, but no decision on it is open", cmp.Or(call.Alias, call.Tool), r.CallID)
		}
		delivery = in.run.JudgeResult(ctx, call, result)
	}
	end := &ending{Result: recorder.Commit(r.Result).SHA256, Fate: fateOf(delivery)}
	if oracle.unanswered() != nil {
		end.Fate, end.Reason = remote.Withheld, "Gatekeeper let the call run, but withheld its result, as the policy changed while that was judged."
	} else if delivery.Withheld {
		end.Reason = jsonwalk.Unquote(delivery.Body)
	}
	return end, nil
}

func fateOf(d enforce.Delivery) string {
	switch {
	case d.Withheld:
		return remote.Withheld
	case d.Body != nil:
		return remote.Masked
	}
	return remote.Unchanged
}

// deliver returns a result as the agent may see it. It masks anew, so that no note holds a result.
func (v *visit) deliver(r *remote.Result, end *ending) any {
	v.header.Set(remote.HeaderResult, end.Fate)
	switch {
	case end.Fate == remote.Withheld:
		return end.Reason
	case end.Fate == remote.Masked:
		return secrets.MaskJSON(r.Result)
	case len(r.Result) == 0:
		return nil
	}
	return []byte(r.Result)
}

func (v *visit) end(ctx context.Context) (any, error) {
	var q remote.End
	if err := v.decode(&q); err != nil {
		return nil, err
	}
	at, err := v.seat(q.Scope, "")
	if err != nil {
		return nil, err
	}
	store := v.host.Store()
	if _, err := store.State(at.run); errors.Is(err, recorder.ErrNoRun) {
		return struct{}{}, nil
	}
	err = notesOf(store, at).each(ctx, func(n *note) error {
		for _, e := range n.Entries {
			if e.Flight == nil {
				continue
			}
			if _, err := v.judge(ctx, &remote.Result{Scope: q.Scope, Status: recorder.StatusUnknown}, e); err != nil {
				return err
			}
			e.Flight = nil
		}
		n.Entries = nil
		return nil
	})
	if err != nil || q.Turn {
		return struct{}{}, err
	}
	defer v.runs.leave(func(s seat) bool { return s.run == at.run && s.caller == at.caller && s.named == at.named })
	if v.host.Run != "" {
		return struct{}{}, nil // other callers share it
	}
	return struct{}{}, store.SealAs(at.run, recorder.OwnerProxy)
}
