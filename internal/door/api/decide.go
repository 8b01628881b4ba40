package api

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/host/remote"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (v *visit) decide(ctx context.Context) (any, error) {
	q, err := v.readDecide()
	if err != nil {
		v.reject(ctx, err)
		return nil, err
	}
	in, err := v.join(ctx, q.Scope, q.Server)
	if err != nil {
		return nil, err
	}
	defer in.release()
	call, oracle, err := v.call(ctx, in.gate, q.CallID, &q.Call)
	if err != nil {
		return nil, err
	}
	wait, stop := v.patience(ctx, q.WaitMS)
	defer stop()
	n, err := in.open(wait, q.CallID, &q.Call)
	if errors.Is(err, recorder.ErrBusy) {
		return remote.Answer{Verdict: remote.Pending, Retry: true, Message: "Gatekeeper is still deciding this call, and it has not run. Repeat it unchanged later."}, nil
	} else if err != nil {
		return nil, err
	}
	defer n.unlock()

	key := keyOf(&q.Call)
	if q.CallID != "" {
		if answer, stands := n.repeat(in.run, call, key); stands {
			return answer, nil
		}
	}
	d := in.run.Await(wait, in.run.Admit(ctx, call))
	e := &entry{Key: key, Answer: answerOf(d), Call: remote.Call{Server: q.Server, Tool: q.Tool, Dir: q.Dir, ReadOnly: q.ReadOnly}}
	if d.Verdict.Runs() {
		e.Task, e.Flight = d.Task, &recorder.Flight{Call: d.Record.ID, Time: d.Record.Time, CostMicros: d.Record.Call.CostMicros}
		if q.Hook != nil { // it gives the arguments and their facts again
			e.Call.Hook = &remote.Hook{}
		} else if d.JudgesResults() {
			e.Call.Args = q.Args
		}
	}
	n.Entries = append(slices.DeleteFunc(n.Entries, func(old *entry) bool { return old.Key == key && old.Flight == nil }), e)
	if err = oracle.unanswered(); err == nil { // or the policy has changed meanwhile
		err = n.save()
	}
	if err != nil && d.Verdict.Runs() {
		in.run.Finish(ctx, d, enforce.Result{Status: recorder.StatusCancelled})
		return nil, err
	}
	return e.Answer, nil // a refusal stands without its note
}

func (v *visit) readDecide() (*remote.Decide, error) {
	q := &remote.Decide{}
	if err := v.decode(q); err != nil {
		return nil, err
	}
	if len(q.CallID) > maxLabel {
		return nil, problem(http.StatusBadRequest, `"call_id" may have at most %d bytes`, maxLabel)
	}
	if err := checkFields(v.body, len(q.Args) > 0 && q.Args.Kind() != 'n'); err != nil {
		return nil, err
	}
	return q, v.intake.tidy(&q.Call)
}

// reject records a request that cannot be judged, if its run can be made out.
func (v *visit) reject(ctx context.Context, why error) {
	var scope remote.Scope
	if c := jsonwalk.New(v.body); c.Kind() == '{' {
		c.Object(func(key string) {
			if key == "run" && c.Kind() == '"' {
				scope.Run = jsonwalk.Unquote(c.Raw())
			}
		})
	}
	if in, err := v.join(ctx, scope, ""); err == nil {
		defer in.release()
		in.run.Reject("", v.caller, why.Error(), v.body)
	}
}

// patience returns a context that ends when a held call is to be given up.
func (v *visit) patience(ctx context.Context, waitMS *uint32) (context.Context, func()) {
	limit := time.Duration(*cmp.Or(waitMS, new(^uint32(0)))) * time.Millisecond
	ctx, cancel := context.WithTimeout(ctx, limit)
	detach := context.AfterFunc(v.draining, cancel)
	return ctx, func() {
		detach()
		cancel()
	}
}

// repeat returns the answer that a call has had, if that still stands. An allowance
// covers one run of the call, so it ends with the result, and when the run is halted.
func (n *note) repeat(run *enforce.Run, call *enforce.Call, key string) (answer remote.Answer, stands bool) {
	e := n.latest(func(e *entry) bool { return e.Key == key })
	switch {
	case e == nil || e.Ended != nil:
		return answer, false
	case e.Flight != nil:
		if refusal := run.Continue(run.Resume(call, *e.Flight, e.Task)); refusal != nil {
			return answerOf(refusal), true
		}
		return e.Answer, true
	case e.Answer.Verdict == remote.Pending:
		return e.Answer, n.queued // copies that came together share one wait
	}
	return e.Answer, !e.Answer.Retry
}

func answerOf(d *enforce.Decision) remote.Answer {
	a := remote.Answer{Verdict: remote.Deny, Rules: d.Rules(), Message: d.Message, Request: d.Request, Retry: d.Retry}
	switch {
	case d.Verdict.Runs():
		a.Verdict = remote.Allow
	case d.Verdict == recorder.Pending || d.Verdict == recorder.Abandoned:
		a.Verdict, a.Retry = remote.Pending, true
		a.Message = cmp.Or(a.Message, "Gatekeeper was interrupted, and the call has not run. Repeat it unchanged.")
	}
	return a
}
