package proxy

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A call is one request to the Gate. It outlives its exchange if it takes
// several rounds, or becomes a task. It ends once, by finish or drop.
type call struct {
	enforce.Call
	conversation *conversation
	client       Client
	run          *enforce.Run
	release      func()
	args         *wire.Buffer
	tool         *tool
	decision     *enforce.Decision
}

// startCall takes a tools/call, resources/read or prompts/get as far as it can without a long wait.
func (x *exchange) startCall(m *wire.Message) {
	if x.continues(m) {
		return
	}
	if x.method != methodTool {
		x.admit(m, nil)
		return
	}
	r, name := x.relay, wire.String(m.Name)
	t, f := x.lookUp(name, m)
	if f == nil {
		x.admit(m, t)
		return
	}
	// Waiting here keeps the client's messages in order, unless the server needs one of them first.
	ctx, stop := x.context(x.from.ctx)
	proceed := func(m *wire.Message) {
		defer stop(nil)
		if ctx.Err() != nil {
			x.abort(faultOf(context.Cause(ctx)), "")
			return
		}
		x.admit(m, r.fetched(f, name))
	}
	if f.wait(ctx, r.needsClient()) {
		proceed(m)
		return
	}
	kept := r.keep(m.Raw)
	go func() {
		f.wait(ctx, nil)
		proceed(kept)
	}()
}

// needsClient returns a channel that is closed once the server awaits a response from the client.
func (r *relay) needsClient() <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.asked == nil {
		r.asked = make(chan struct{})
	}
	asked := r.asked
	if r.owed > 0 {
		close(asked)
		r.asked = nil
	}
	return asked
}

// keep returns a copy of a valid message that outlives the buffer it was read into.
func (p *core) keep(data []byte) *wire.Message {
	s, m := p.scanner(false), new(wire.Message)
	defer p.scratch.Put(s)
	_ = s.Scan(bytes.Clone(data), m) // it has passed a stricter scan
	return m
}

// argsOf returns what the Gate judges of a call.
func argsOf(m *wire.Message) []byte {
	if m.Method != methodTool {
		return wire.Without(m.Params, "_meta", "inputResponses", "requestState")
	}
	if wire.IsNull(m.Arguments) {
		return nil
	}
	return m.Arguments
}

// admit asks the Gate, and acts on its decision.
func (x *exchange) admit(m *wire.Message, t *tool) {
	if why := t.checkHeaders(x, m); why != nil {
		x.refuse(m, why)
		return
	}
	c, why := x.newCall(m, t)
	if why != nil && why.code == codeBusy {
		x.abort(why, "")
		return
	}
	if why != nil {
		x.relay.Log.Error().Msg(why.text)
		x.deny(&enforce.Decision{Verdict: recorder.Denied, Retry: true, Message: "Gatekeeper denied this call: " + why.text})
		return
	}
	if c.decision = c.run.Admit(x.from.ctx, &c.Call); c.decision.Verdict == enforce.Held {
		x.hold(c, m)
		return
	}
	x.decided(c, m)
}

func (x *exchange) newCall(m *wire.Message, t *tool) (*call, *fault) {
	r, args := x.relay, argsOf(m)
	r.mu.Lock()
	full := r.calls >= maxInFlight || r.held+len(args) > r.maxHeld()
	if !full {
		r.calls++
		r.held += len(args)
	}
	r.mu.Unlock()
	if full {
		return nil, &fault{code: codeBusy, text: fmt.Sprintf("too many calls are in flight: the limit is %d, with %d MiB of arguments", maxInFlight, r.maxHeld()>>20)}
	}

	c := &call{conversation: r.conversation, client: x.from.client, args: r.buffers.Copy(args), tool: t}
	c.client.ToolUseID = short(wire.String(m.ToolUseID))
	c.Call = enforce.Call{Method: x.method, Server: r.Server.Name, Args: c.args.Bytes, Caller: r.caller, Origin: x.origin(m, c.client)}
	if x.method == methodTool {
		c.Tool = wire.String(m.Name)
	}
	if t != nil {
		c.Definition = t.definition
	}
	var err error
	if c.run, c.release, err = r.Run(c.client); err != nil {
		c.release = func() {}
		c.drop()
		return nil, unavailable("its run could not be opened: " + err.Error())
	}
	return c, nil
}

// short drops a client's label that is too long to be one, and would swell the journal.
func short(text string) string {
	if len(text) > maxName {
		return ""
	}
	return text
}

func (x *exchange) origin(m *wire.Message, client Client) recorder.Origin {
	o := recorder.Origin{
		Transport: "pipe", Upstream: "pipe", Protocol: short(x.revision), Session: client.Session,
		RequestID: string(x.id), ToolUseID: client.ToolUseID,
		Traceparent: short(wire.String(m.Traceparent)), Tracestate: short(wire.String(m.Tracestate)),
	}
	if remote := x.relay.remote; remote != nil {
		o.Upstream, o.Address = "tcp", remote.address
	}
	if x.method == methodPrompt {
		o.Prompt = wire.String(m.Name)
	}
	if header := x.from.header; header != nil {
		o.Transport = "tcp"
		if parent := short(header.Get(headerTraceparent)); o.Traceparent == "" {
			o.Traceparent, o.Tracestate = parent, short(header.Get(headerTracestate))
		} else if parent != o.Traceparent {
			o.Link = parent
		}
	}
	return o
}

// decided forwards or refuses a call whose decision is final.
func (x *exchange) decided(c *call, m *wire.Message) {
	d := c.decision
	if !d.Verdict.Runs() {
		c.drop()
		x.deny(d)
		return
	}
	x.call = c
	out := outgoing{message: m, tool: c.tool}
	if trace := x.relay.Traceparent; trace != nil && d.Record != nil {
		out.traceparent = trace(d.Task, d.Record)
	}
	switch value := out.traceparent; {
	case value == "":
		x.forward(out)
	case wire.IsObject(m.Meta):
		x.forward(out, wire.Set(m.Meta, m.Traceparent, "traceparent", wire.Quote(value)))
	default:
		x.forward(out, wire.Set(m.Params, m.Meta, "_meta", fmt.Appendf(nil, `{"traceparent":%s}`, wire.Quote(value))))
	}
}

// deny tells the client of a refusal.
func (x *exchange) deny(d *enforce.Decision) {
	switch {
	case d.Ambiguous:
		x.respond(wire.Failure(x.id, wire.ErrorObject(wire.CodeInvalidParams, d.Message, facts(d))), frame{status: statusOf(x.revision, wire.CodeInvalidParams)})
	case x.method == methodTool:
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
	kind := ""
	if isStateless(revision) {
		kind = `"resultType":"complete",`
	}
	return fmt.Appendf(nil, `{%s"content":[{"type":"text","text":%s}],"isError":true,"_meta":{"gatekeeper/decision":%s}}`,
		kind, wire.Quote(d.Message), facts(d))
}

func refusalError(d *enforce.Decision) []byte {
	return wire.ErrorObject(codeRefused, d.Message, facts(d))
}

// drop ends a call that was not forwarded.
func (c *call) drop() {
	size := len(c.Args)
	c.release()
	c.args.Free()
	c.conversation.mu.Lock()
	c.conversation.calls--
	c.conversation.held -= size
	c.conversation.mu.Unlock()
}

// finish ends a call that the Gate allowed.
func (c *call) finish(result enforce.Result) enforce.Delivery {
	defer c.drop()
	return c.run.Finish(context.Background(), c.decision, result)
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
	result.Refuse = func(d *enforce.Decision) json.RawMessage {
		if failed || c.Method != methodTool {
			return refusalError(d)
		}
		return refusalResult(d, c.Origin.Protocol)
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
			x.relay.expect(&round{call: c, state: wire.String(m.RequestState)})
			return nil, nil
		case kind == "task" && x.relay.track(wire.String(m.TaskID), c):
			return nil, nil
		case m.Task != nil && x.relay.track(wire.String(wire.Member(m.Task, "taskId")), c):
			return nil, nil
		}
	}
	body, failed := outcome(m)
	method := c.Method
	delivery := c.judge(body, m, failed, x.cancelled)
	switch {
	case delivery.Body == nil:
		return nil, nil
	case delivery.Withheld && method != methodTool:
		return nil, delivery.Body
	}
	return []wire.Edit{{Old: body, New: delivery.Body}}, nil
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
