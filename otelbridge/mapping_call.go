package otelbridge

import (
	"cmp"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"

	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	toolsCall     = "tools/call"
	maxTracestate = 512 // bytes
)

// overMCP reports whether a proxy relayed the call. A hook sees only the agent run a tool.
func overMCP(c *recorder.Call) bool {
	return c.Origin.Transport == "pipe" || c.Origin.Transport == "tcp"
}

// start returns when the call arrived: its record is written after any wait.
func (e ended) start() time.Time {
	if a := e.call.Call.Approval; a != nil {
		return e.call.Time.Add(-time.Duration(max(a.WaitMS, 0)) * time.Millisecond)
	}
	return e.call.Time
}

// answered returns when the server's answer came, before the result was judged.
func (e ended) answered() time.Time {
	if e.result != nil && e.result.Result.LatencyMicros > 0 {
		return e.call.Time.Add(min(time.Duration(e.result.Result.LatencyMicros)*time.Microsecond, e.at.Sub(e.call.Time)))
	}
	return e.at
}

// serverError returns the error.type of what the server did.
func (e ended) serverError() string {
	if e.result == nil {
		return ""
	}
	switch r := e.result.Result; {
	case r.Status == recorder.StatusOK, r.Status == recorder.StatusUnknown:
		return ""
	case r.Status == recorder.StatusError && r.Code != 0:
		return strconv.Itoa(r.Code)
	default:
		return string(r.Status)
	}
}

// agentError returns the error.type of what the agent got, and any refusal behind it.
func (e ended) agentError() (errorType, refusal string) {
	c := e.call.Call
	withheld := func(f recorder.Finding) bool { return f.Effect == "withhold" }
	switch {
	case c.Verdict == recorder.Abandoned:
		return "cancelled", "abandoned"
	case c.Verdict == recorder.Denied:
		refusal = "denied"
	case c.Verdict == recorder.Pending:
		refusal = "pending"
	case e.result != nil && !c.Shadow && slices.ContainsFunc(e.result.Result.Findings, withheld):
		refusal = "withheld"
	default:
		return e.serverError(), ""
	}
	if overMCP(c) && c.Method == toolsCall {
		return "tool_error", refusal // the agent got a result with isError
	}
	return refusal, refusal
}

// call makes a call's span and, if a proxy forwarded it, the CLIENT span under that.
func (m *mapper) call(e ended) {
	c, sampler := e.call.Call, m.settings.sampler
	if e.result != nil {
		m.loseChain(e.result)
		m.tally.add(journalOnly, "result.record.id")
		m.lose(e.result.Caller != "", summary, "result.record.caller")
	}
	if c.Verdict.Runs() && c.Method == toolsCall && !c.Free {
		m.forwarded++
	}
	run := sampler.runContext(m.at.Task, e.part)
	parent, remote := parseTraceparent(c.Origin.Traceparent)
	if !remote {
		parent = run
		m.lose(c.Origin.Traceparent != "", invalid, "call.origin.traceparent")
	}
	state := c.Origin.Tracestate
	if !remote || len(state) > maxTracestate || strings.ContainsFunc(state, func(r rune) bool { return r < ' ' || r > '~' }) {
		m.lose(state != "", invalid, "call.origin.tracestate")
		state = ""
	}
	name, kind := "execute_tool "+c.Tool, tracepb.Span_SPAN_KIND_INTERNAL
	if overMCP(c) {
		name, kind = mcpSpanName(c), tracepb.Span_SPAN_KIND_SERVER
	}
	self := sampler.child(parent, "call", e.call.ID)
	if s := m.start(name, kind, self, parent, e.start(), e.at); s != nil {
		if s.pb.TraceState = state; remote {
			s.link(run)
		}
		s.received(e)
	}
	if !overMCP(c) || !c.Verdict.Runs() {
		m.lose(c.Origin.Upstream != "", noMapping, "call.origin.upstream")
		m.lose(c.Origin.Address != "", noMapping, "call.origin.address")
	} else if s := m.start(name, tracepb.Span_SPAN_KIND_CLIENT, sampler.child(self, "client", e.call.ID), self, e.call.Time, e.answered()); s != nil {
		s.pb.TraceState = state
		s.sent(e)
	}
}

func mcpSpanName(c *recorder.Call) string {
	if c.Method == toolsCall {
		return c.Method + " " + c.Tool
	}
	return strings.TrimSpace(c.Method + " " + c.Origin.Prompt)
}

// operation adds what the conventions ask of both sides of a call.
func (s *span) operation(c *recorder.Call) {
	if overMCP(c) || c.Method != toolsCall {
		s.word("mcp.method.name", c.Method)
	}
	if c.Method == toolsCall || !overMCP(c) {
		s.word("gen_ai.operation.name", "execute_tool")
		s.text("gen_ai.tool.name", c.Tool)
	}
	s.text("gen_ai.prompt.name", c.Origin.Prompt)
	if id := c.Origin.RequestID; id != "" && id != "null" {
		if id[0] == '"' {
			_ = json.Unmarshal([]byte(id), &id) // if it is malformed, it stays quoted
		}
		s.text("jsonrpc.request.id", id)
	}
	s.text("gen_ai.tool.call.id", c.Origin.ToolUseID)
	s.text("mcp.protocol.version", c.Origin.Protocol)
	// A URI is an argument, so it is content.
	if c.Method == "resources/read" && s.m.settings.content {
		var params struct {
			URI string `json:"uri"`
		}
		_ = json.Unmarshal([]byte(c.Args.Text), &params) // the journal may hold only its hash or its head
		s.text("mcp.resource.uri", params.URI)
	}
	s.text("gatekeeper.server", c.Server)
}

// received fills in the span of the call as the agent saw it.
func (s *span) received(e ended) {
	c := e.call.Call
	s.operation(c)
	rules := ruleIDs(c.Findings)
	if e.result != nil {
		rules = ruleIDs(slices.Concat(c.Findings, e.result.Result.Findings))
	}
	errorType, refusal := e.agentError()
	if refusal != "" && len(rules) > 0 {
		refusal += ": " + strings.Join(rules, ", ")
	}
	s.fail(errorType, refusal)
	if overMCP(c) {
		s.word("network.transport", c.Origin.Transport)
	} else {
		s.word("gatekeeper.transport", c.Origin.Transport)
	}
	s.text("gatekeeper.judged_as", c.JudgedAs)
	s.text("gatekeeper.reported", c.Origin.Reported)
	s.text("mcp.session.id", c.Origin.Session)
	s.word("gatekeeper.decision", string(c.Verdict))
	s.evidence(e.call)
	s.texts("gatekeeper.rules", rules)
	policy := s.m.at.policy(c.Policy)
	s.word("gatekeeper.mode", policy.Mode)
	s.word("gatekeeper.policy.hash", policy.Hash)
	s.word("gatekeeper.policy.digest", c.Policy)
	s.flag("gatekeeper.shadow", c.Shadow)
	s.flag("gatekeeper.retry", c.Retry)
	s.flag("gatekeeper.free", c.Free)
	if a := c.Approval; a != nil {
		s.word("gatekeeper.approval.id", a.Hold)
		s.word("gatekeeper.approval.grant", a.Grant)
		s.text("gatekeeper.approval.approver", a.By)
		s.word("gatekeeper.approval.via", a.Via)
		s.int("gatekeeper.approval.wait_ms", a.WaitMS)
	}
	if c.CostMicros > 0 {
		s.count("gatekeeper.price_micros", c.CostMicros)
	}
	s.content("call.args", "gatekeeper.args", "gen_ai.tool.call.arguments", c.Args)
	s.findings("call.findings", c.Findings, e.call.Time)
	if link, valid := parseTraceparent(c.Origin.Link); valid {
		s.link(link)
	} else {
		s.m.lose(c.Origin.Link != "", invalid, "call.origin.link")
	}
	s.m.lose(len(c.Rates) > 0, noMapping, "call.rates")
	switch {
	case e.result != nil:
		s.word("gatekeeper.result.record.hash", e.result.Hash)
		s.count("gatekeeper.result.record.seq", e.result.Seq)
		s.result(e.result)
	case c.Verdict.Runs():
		s.word("gatekeeper.result.status", string(recorder.StatusUnknown))
		s.m.tally.add(noResult, "span.end_time")
	}
}

func (s *span) result(record *recorder.Record) {
	r := record.Result
	s.statusCode(r)
	s.word("gatekeeper.result.status", string(r.Status))
	s.int("gatekeeper.result.latency_micros", r.LatencyMicros)
	s.count("gatekeeper.cost_micros", r.CostMicros)
	s.count("gatekeeper.tokens", r.Tokens)
	s.flag("gatekeeper.tokens.estimated", r.Estimated)
	s.flag("gatekeeper.result.reported", r.Reported)
	s.texts("gatekeeper.labels", r.Labels)
	// What a rule kept from the agent is kept from the collector too.
	if r.Delivered == nil {
		s.content("result.body", "gatekeeper.result", "gen_ai.tool.call.result", r.Body)
	} else {
		s.content("result.body", "gatekeeper.result", "", r.Body)
		s.content("result.delivered", "gatekeeper.delivered", "gen_ai.tool.call.result", *r.Delivered)
	}
	s.findings("result.findings", r.Findings, record.Time)
	s.m.lose(r.Estimated, fromSize, "gatekeeper.tokens")
	s.m.lose(r.Reserved > 0, summary, "result.reserved_micros")
}

func (s *span) statusCode(r *recorder.Result) {
	if r.Code != 0 {
		s.word("rpc.response.status_code", strconv.Itoa(r.Code))
	}
}

// sent fills in the span of the call as the server saw it.
func (s *span) sent(e ended) {
	c := e.call.Call
	s.operation(c)
	s.fail(e.serverError(), "")
	if e.result != nil {
		s.statusCode(e.result.Result)
	}
	s.word("network.transport", c.Origin.Upstream)
	host, portText, _ := net.SplitHostPort(c.Origin.Address) // without a port, all of it is the host
	s.text("server.address", cmp.Or(host, c.Origin.Address))
	if port, err := strconv.Atoi(portText); err == nil {
		s.int("server.port", int64(port))
	}
	s.text("gen_ai.conversation.id", s.m.at.Run)
	s.word("gatekeeper.record.hash", e.call.Hash)
}

func ruleIDs(findings []recorder.Finding) (ids []string) {
	for _, f := range findings {
		if !slices.Contains(ids, f.Rule) {
			ids = append(ids, f.Rule)
		}
	}
	return ids
}
