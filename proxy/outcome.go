package proxy

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// deny tells the client of a refusal.
func (x *exchange) deny(d *enforce.Decision) {
	switch {
	case d.Ambiguous:
		x.respond(wire.Failure(x.id, wire.ErrorObject(wire.CodeInvalidParams, d.Message, facts(d))), frame{status: statusOf(x.revision, wire.CodeInvalidParams)})
	case x.method == methodTool && (!x.wantsTask || isStateless(x.revision)): // else only a task or an error will do
		x.respond(wire.Result(x.id, refusalResult(d, x.revision)), frame{})
	default:
		x.respond(wire.Failure(x.id, refusalError(d)), frame{})
	}
}

// facts returns a decision as a client's program reads it.
func facts(d *enforce.Decision) []byte {
	data, _ := json.Marshal(struct { // plain values cannot fail
		Verdict recorder.Verdict `json:"verdict"`
		Rules   []string         `json:"rules"`
		Retry   bool             `json:"retry"`
		Policy  string           `json:"policy,omitzero"`
		Request string           `json:"request,omitzero"`
	}{d.Verdict, d.Rules(), d.Retry, d.Policy, d.Request})
	return data
}

func refusalResult(d *enforce.Decision, revision string) []byte {
	return toolError(d.Message, revision, `,"_meta":{"gatekeeper/decision":`+string(facts(d))+"}")
}

// toolError returns a failed tool's result. more is any further members, each after a comma.
func toolError(text, revision, more string) []byte {
	kind := ""
	if isStateless(revision) {
		kind = `"resultType":"complete",`
	}
	return fmt.Appendf(nil, `{%s"content":[{"type":"text","text":%s}],"isError":true%s}`, kind, wire.Quote(text), more)
}

func refusalError(d *enforce.Decision) []byte {
	return wire.ErrorObject(codeRefused, d.Message, facts(d))
}

// judge finishes a call with its result, or its error if failed. m has the members of body.
func (c *call) judge(body []byte, m *wire.Message, failed, cancelled bool) enforce.Delivery {
	result := enforce.Result{Status: recorder.StatusOK, Body: body}
	switch {
	case failed:
		result.Status, result.Code = recorder.StatusError, integer(m.Code)
	case string(m.IsError) == "true":
		result.Status = recorder.StatusToolError
	}
	if cancelled && result.Status != recorder.StatusOK {
		result.Status = recorder.StatusCancelled
	}
	if m.Usage != nil {
		result.CostMicros, result.Tokens = usage(m.Usage)
	}
	if failed || c.method != methodTool {
		result.Refuse = func(d *enforce.Decision) json.RawMessage { return refusalError(d) }
	} else {
		result.Refuse = func(d *enforce.Decision) json.RawMessage { return refusalResult(d, d.Record.Call.Origin.Protocol) }
	}
	return c.finish(result)
}

// usage reads what a result says that it cost.
func usage(report []byte) (costMicros, tokens *uint64) {
	read := func(key string, scale float64) *uint64 {
		f, err := strconv.ParseFloat(string(wire.Member(report, key)), 64)
		if err != nil || f < 0 {
			return nil
		}
		return new(uint64(min(math.Round(f*scale), 1<<62)))
	}
	if costMicros = read("cost_micros", 1); costMicros == nil {
		costMicros = read("cost", 1e6)
	}
	if tokens = read("tokens", 1); tokens == nil {
		if in, out := read("input_tokens", 1), read("output_tokens", 1); in != nil && out != nil {
			tokens = new(*in + *out)
		}
	}
	return costMicros, tokens
}

// endCall handles the response to a call. It returns how to edit that, or an error to send instead.
func (x *exchange) endCall(m *wire.Message) (edits []wire.Edit, failure []byte) {
	c := x.call
	if isInterim(m) && !x.cancelled {
		kind := wire.String(m.ResultType)
		switch {
		case kind == "input_required" && isStateless(x.revision):
			return x.endRound(m)
		case kind == "task" && x.relay.track(wire.String(m.TaskID), c):
			return replacing(m.Result, x.relay.taskReport(wire.String(m.TaskID), m.Result)), nil
		case m.Task != nil && x.relay.track(wire.String(wire.Member(m.Task, "taskId")), c):
			return x.relay.taskCreated(c, m), nil
		}
	}
	body, failed := outcome(m)
	method := c.method
	delivery := c.judge(body, m, failed, x.cancelled)
	switch {
	case delivery.Body == nil:
		return nil, nil
	case delivery.Withheld && method != methodTool:
		return nil, delivery.Body
	}
	return []wire.Edit{{Old: body, New: delivery.Body}}, nil
}

// endRound handles an input_required. If its questions are withheld, nobody can answer them, so the call ends.
func (x *exchange) endRound(m *wire.Message) (edits []wire.Edit, failure []byte) {
	c := x.call
	changed, refusal := screen(c.alone(), m.Result)
	if refusal == nil {
		x.relay.expect(&round{call: c, state: wire.String(m.RequestState)})
		return replacing(m.Result, changed), nil
	}
	c.finish(enforce.Result{Status: recorder.StatusCancelled})
	if x.method != methodTool {
		return nil, refusalError(refusal)
	}
	return replacing(m.Result, refusalResult(refusal, x.revision)), nil
}

func outcome(m *wire.Message) (body []byte, failed bool) {
	if m.Error != nil {
		return m.Error, true
	}
	return m.Result, false
}

// isInterim reports whether a response holds nothing that a client could take as the call's result.
func isInterim(m *wire.Message) bool {
	if m.Result == nil || m.Unclear != nil || m.ResultType == nil && m.Task == nil {
		return false
	}
	return !slices.ContainsFunc([][]byte{m.Content, m.Structured, m.Contents, m.Messages, m.TaskResult, m.TaskError},
		func(value []byte) bool { return !wire.IsEmpty(value) })
}
