package proxy_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
)

var (
	allRevisions = []string{"2024-11-05", "2025-03-26", "2025-06-18", handshake, stateless}
	bothEras     = []string{handshake, stateless}
)

// noise returns JSON that would not survive being decoded and encoded again.
func noise(rng *rand.Rand, depth int) string {
	space := func() string { return []string{"", "", " ", "\t ", "  "}[rng.IntN(5)] }
	leaves := []string{
		"9007199254740993", "-0", "1.10", "1E+400", "0.1e-2", "123456789012345678901234567890", "null", "true",
		`"\u0041\/"`, `"\ud83d"`, `"é 世界 😀"`, `"<&>\u2028"`, "\"\u2028\"", `"\\\"\n"`, `""`,
	}
	if depth == 0 || rng.IntN(4) == 0 {
		return leaves[rng.IntN(len(leaves))]
	}
	var parts []string
	keys := []string{`"z"`, `"\u0061"`, `"id"`, `"method"`, `"result"`, `"_meta"`, `""`, `"ключ"`}
	isObject := rng.IntN(2) == 0
	for _, i := range rng.Perm(len(keys))[:rng.IntN(4)] {
		part := space() + noise(rng, depth-1) + space()
		if isObject {
			part = space() + keys[i] + space() + ":" + part
		}
		parts = append(parts, part)
	}
	if isObject {
		return "{" + strings.Join(parts, ",") + "}"
	}
	return "[" + strings.Join(parts, ",") + "]"
}

func TestAllowedMessagesArriveByteForByte(t *testing.T) {
	eachPairing(t, allRevisions, func(r *rig, c *client, s *server) {
		rng := rand.New(rand.NewPCG(1, uint64(len(r.Name()))))
		for i := range 12 {
			id := []string{"9007199254740993", `"\u0031"`, "0", "-7"}[i%4]
			method := []string{"tools/call", "x/unknown", "prompts/get"}[i%3]
			params := fmt.Sprintf(`"name":"echo", "Status":%s,"arguments" : {"n":9007199254740993,"v":%s}`, noise(rng, 4), noise(rng, 4))
			request := `{ "extra":` + noise(rng, 4) + "," + c.request(id, method, params, `"x":`+noise(rng, 3))[1:]
			c.send(request)
			a := s.next()
			r.equal(a.text, request)
			response := fmt.Sprintf(`{"result": {"n":9007199254740993,"content":[],"v":%s} ,"x":%s,"jsonrpc":"2.0","id":%s}`, noise(rng, 4), noise(rng, 4), id)
			a.say(response)
			r.equal(c.next(), response)
		}
		r.journal(strings.TrimSpace(strings.Repeat("allow ok ", 8)))
	}, func(p *enforce.Policy) { p.Packs = nil })
}

func TestLargeIntegersHashApart(t *testing.T) {
	r := newRig(t)
	c, s := r.connect(pairing{"stdio", "process", handshake})
	for _, n := range []string{"9007199254740993", "9007199254740992"} {
		c.send(c.call("9007199254740993", "echo", `{"n":`+n+`}`))
		s.next().say(result(n, `{"n":`+n+`}`)) // the second as a server that rounds the id
		r.equal(c.next(), result("9007199254740993", `{"n":`+n+`}`))
	}
	calls, results := r.records(recorder.TypeCall), r.records(recorder.TypeResult)
	r.equal(calls[0].Call.Args, recorder.Commit([]byte(`{"n":9007199254740993}`)))
	if calls[0].Call.Args == calls[1].Call.Args || results[0].Result.Body == results[1].Result.Body {
		t.Error("the two numbers have one hash")
	}
}

func TestTenMebibytesPass(t *testing.T) {
	t.Parallel()
	big := strings.Repeat("0123456789abcde\\n", 10<<20/16)
	for _, p := range []pairing{{"stdio", "process", handshake}, {"http", "stream", handshake}, {"http", "process", stateless}, {"stdio", "json", stateless}} {
		t.Run(fmt.Sprint(p), func(t *testing.T) {
			r := newRig(t, func(p *enforce.Policy) { p.Packs = nil })
			c, s := r.connect(p)
			call := c.call("1", "echo", `{"text":"`+big+`"}`)
			c.send(call)
			a := s.next()
			r.equal(a.text == call, true)
			a.say(result("1", text(big)))
			r.equal(c.next() == result("1", text(big)), true)
		})
	}
}

func TestRefusalsAndWithheldResults(t *testing.T) {
	eachPairing(t, bothEras, func(r *rig, c *client, s *server) {
		refusal := c.ask(c.call("1", "echo", `{"path":"forbidden"}`))
		r.equal(field(refusal, "result", "isError"), true)
		r.has(field(refusal, "result", "_meta", "gatekeeper/decision"), `"verdict":"deny"`, ":path", `"retry":false`)
		r.equal(field(refusal, "result", "resultType") == `"complete"`, c.revision == stateless)
		r.has(field(c.ask(c.request("2", "resources/read", `"uri":"mem://forbidden"`)), "error"), "-31000", ":uri")
		r.has(field(c.ask(c.call("3", "echo", `{"path":"fine","PATH":"forbidden"}`)), "error"), "-32602")

		c.send(c.call("4", "echo", `{}`))
		s.next().answer(text("INTERNAL"))
		r.has(c.next(), `"isError":true`, ":internal", "!INTERNAL")
		c.send(c.request("5", "resources/read", `"uri":"mem://fine"`))
		s.next().answer(`{"contents":[{"text":"INTERNAL"}]}`)
		r.has(field(c.next(), "error"), ":internal", "!INTERNAL")
		c.send(c.call("6", "echo", `{}`))
		s.next().say(`{"jsonrpc":"2.0","id":6,"error":{"code":7,"message":"INTERNAL"}}`)
		r.has(field(c.next(), "error"), ":internal", "!INTERNAL")
		r.journal("deny deny deny allow ok allow ok allow error")
	})
}

func TestOtherMessagesPassBothWaysInOrder(t *testing.T) {
	eachPairing(t, []string{handshake}, func(r *rig, c *client, s *server) {
		c.send(c.call("1", "echo", `{}`, `"progressToken":"p"`))
		a := s.next()
		for _, message := range []string{
			note("notifications/progress", `{"progressToken":"p","progress":0}`),
			note("notifications/message", `{"level":"info","data":"x"}`),
			`{"jsonrpc":"2.0","id":1,"method":"sampling/createMessage","params":{}}`, // the server's ids are its own
		} {
			a.say(message)
			r.equal(c.next(), message)
		}
		for _, message := range []string{result("1", `{"role":"assistant"}`), note("notifications/roots/list_changed", `{}`), note("x/unknown", `[1]`)} {
			c.send(message)
			r.equal(s.next().text, message)
		}
		a.answer(text("done"))
		r.equal(c.next(), result("1", text("done")))

		if c.kind == "http" {
			c.listen()
		}
		updated := note("notifications/resources/updated", `{"uri":"mem://a"}`)
		if s.kind == "process" {
			a.say(updated)
		} else {
			s.side <- updated
		}
		r.equal(c.next(), updated)
	})
}

func TestCancellationReachesTheServer(t *testing.T) {
	eachPairing(t, bothEras, func(r *rig, c *client, s *server) {
		c.send(c.call("1", "echo", `{}`))
		a := s.next()
		if c.revision == stateless && c.kind == "http" {
			c.leave()
		} else {
			c.send(note("notifications/cancelled", `{"requestId":1}`))
		}
		if c.revision == stateless && s.kind != "process" {
			receive(r, a.gone, "the request to be closed")
		} else {
			r.has(s.next().text, "notifications/cancelled", `"requestId":1`)
		}
		r.journal("allow cancelled")
	})
}

func TestResultsCannotSlipPastTheGate(t *testing.T) {
	r := newRig(t)
	c, s := r.connect(pairing{"stdio", "process", handshake})
	secret := text("INTERNAL")
	for _, spelling := range []string{
		result("1.0", secret), "\ufeff" + result("1", secret), "[" + result("1", secret) + "]",
		`{"jsonrpc":"2.0","\u0069d":1,"result":` + secret + `,"error":null}`,
		`{"jsonrpc":"2.0","id":1,"result":{},"Result":` + secret + `}`,
		`{"jsonrpc":"2.0","id":1,"result":{},"result":` + secret + `}`,
		`{"jsonrpc":"2.0","id":1,"method":"ping","result":` + secret + `}`,
		`{"id":1,"result":` + secret + `}`, result("1", `{"x":NaN,"y":"INTERNAL"}`),
		result("1", `{"resultType":"input_required","content":[{"text":"INTERNAL"}]}`),
		result("1", `{"task":{"taskId":"t"},"content":[],"Content":[{"text":"INTERNAL"}]}`),
		result(`"1"`, secret) + "\n" + result("1", secret), // a client may match "1" with 1
	} {
		c.send(c.call("1", "echo", `{}`))
		s.next().say(spelling)
		got := c.next()
		r.has(got, "!INTERNAL")
		if field(got, "result") == "" { // its id is spent
			c.send(c.request("1", "ping", ""))
			a := s.next()
			a.say(result("1", secret))
			a.answer(`{}`)
			r.equal(c.next(), result("1", `{}`))
		}
	}
	c.roundTrip(s)
}

func TestLateResultIsNotTakenForANewRequests(t *testing.T) {
	r := newRig(t)
	c, s := r.connect(pairing{"stdio", "process", handshake})
	c.send(c.call("1", "echo", `{}`))
	first := s.next()
	c.send(note("notifications/cancelled", `{"requestId":1}`))
	s.next()
	c.send(c.request("1", "ping", ""))
	second := s.next()
	first.answer(text("late"))
	second.answer(`{}`)
	r.equal(c.next(), result("1", `{}`))
}

func TestBadMessagesAreRefusedAndTheConnectionLives(t *testing.T) {
	call := func(params string) string {
		return `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":` + params + `}`
	}
	deep := strings.Repeat("[", 40) + strings.Repeat("]", 40)
	cases := []struct{ message, id, cause string }{
		{call(`{"name":"echo","name":"banned"}`), "1", "duplicate key"},
		{call(`{"name":"echo","n\u0061me":"banned"}`), "1", "duplicate key"},
		{call(`{"name":"echo","arguments":{"a":[{"k":1,"k":2}]}}`), "1", "duplicate key"},
		{call(`{"name":"echo","Name":"banned"}`), "1", "only in case"},
		{call(`{"name":"echo","argumentſ":{"path":"forbidden"}}`), "1", "only in case"},
		{call(`{"name\u0000":"banned","name":"echo"}`), "1", "only in case"},
		{`{"jsonrpc":"2.0","id":1,"method":"ping","METHOD":"tools/call"}`, "1", "only in case"},
		{`{"jsonrpc":"2.0","id":1,"method":"Tools/Call ","params":{"name":"banned"}}`, "1", "only in case or spacing"},
		{`{"jsonrpc":"2.0","method":"tools/call","params":{"name":"echo"}}`, "null", "needs an id"},
		{`{"jsonrpc":"2.0","id":null,"method":"tools/call","params":{"name":"echo"}}`, "null", "the id must be"},
		{`{"jsonrpc":"2.0","id":1.5,"method":"ping"}`, "null", "the id must be"},
		{`{"id":1,"method":"ping"}`, "1", "jsonrpc"},
		{call(`["banned",{}]`), "1", "must be an object"},
		{call(`{"name":["banned"]}`), "1", "must be a string"},
		{call(`{"name":"banned\u0000x"}`), "1", "control character"},
		{call(`{"name":"echo","arguments":"{\"path\":\"forbidden\"}"}`), "1", "must be an object"},
		{call("{\"name\":\"echo\",\"arguments\":{\"a\":\"\xff\"}}"), "1", "UTF-8"},
		{call(`{"name":"echo"}`) + call(`{"name":"banned"}`), "1", "more follows"},
		{call(`{"name":"echo","arguments":{"a":` + deep + `}}`), "1", "depth limit of 32"},
		{call(`{"name":"echo","arguments":{"a":"` + strings.Repeat("x", 200<<10) + `"}}`), "1", "size limit"},
		{`[` + call(`{"name":"echo"}`) + `]`, "null", "no batches"},
		{`[]`, "null", "1 to 256"},
		{`hello`, "null", "invalid JSON"},
	}
	for _, p := range []pairing{{"stdio", "process", handshake}, {"http", "json", handshake}, {"http", "process", handshake}, {"sse", "process", handshake}} {
		t.Run(fmt.Sprint(p), func(t *testing.T) {
			r := newRig(t)
			r.options.MaxMessage, r.options.MaxDepth = 100<<10, 32
			c, s := r.connect(p)
			for _, bad := range cases {
				got := c.ask(bad.message)
				r.has(field(got, "error", "message"), bad.cause)
				r.equal(field(got, "id"), bad.id)
			}
			c.roundTrip(s)
			r.journal(strings.Repeat("reject ", len(cases)) + "allow ok")
		})
	}
}

func TestDuplicateIDOnOneConnection(t *testing.T) {
	r := newRig(t)
	c, s := r.connect(pairing{"stdio", "process", handshake})
	c.send(c.call("1", "echo", `{}`))
	first := s.next()
	r.has(c.ask(c.request("1e0", "ping", "")), "still in flight")
	c.send(c.request(`"1"`, "ping", "")) // another id
	s.next().answer(`{}`)
	r.equal(c.next(), result(`"1"`, `{}`))
	first.answer(text("x"))
	r.equal(c.next(), result("1", text("x")))
	r.journal("allow reject ok")
}

func TestLineBreaksNeverSplitAMessage(t *testing.T) {
	smuggled := `{"jsonrpc":"2.0","id":2,"method":"tools/call","params":{"name":"banned"}}`
	for kind, lineBreak := range map[string]string{"http": "\n", "stdio": "\r"} {
		t.Run(kind, func(t *testing.T) {
			r := newRig(t)
			c, s := r.connect(pairing{kind, "process", handshake})
			message := c.request("1", "ping", `"x":`+lineBreak+smuggled+lineBreak)
			c.send("\ufeff" + message)
			r.equal(s.next().text, strings.ReplaceAll(message, lineBreak, " "))
		})
	}
	r := newRig(t)
	c, s := r.connect(pairing{"stdio", "stream", handshake})
	c.send(c.request("1", "ping", ""))
	s.next().answer("{\n}")
	r.equal(c.next(), result("1", "{ }"))
}

func TestEachMemberOfABatchIsJudged(t *testing.T) {
	eachPairing(t, []string{"2025-03-26"}, func(r *rig, c *client, s *server) {
		allowed, notice := c.call("2", "echo", `{ }`), note("x/y", `{}`)
		c.send("[" + c.call("1", "banned", `{}`) + "," + notice + ", " + allowed + "]")
		r.equal(s.next().text, notice)
		a := s.next()
		r.equal(a.text, allowed)
		a.answer(text("x"))
		r.has(c.next(), `[{"jsonrpc":"2.0","id":1,"result":{"content"`, `"isError":true`, ","+result("2", text("x"))+"]")

		r.has(c.ask("["+allowed+`,{"jsonrpc":"2.0","method":"tools/call","params":{"name":"echo"}}]`), "refused whole", "message 2")
		c.roundTrip(s)
		r.journal("deny allow ok reject allow ok")
	})
}

func TestTraceContextAndOrigin(t *testing.T) {
	const ours, inMeta, inHeader = "00-aa-bb-01", "00-cc-dd-01", "00-ee-ff-01"
	r := newRig(t)
	r.options.Traceparent = func(string, *recorder.Record) string { return ours }
	c, s := r.connect(pairing{"http", "json", handshake})
	for _, meta := range [][]string{{`"traceparent":"` + inMeta + `"`, `"claudecode/toolUseId":"use"`}, {`"x":1`}, nil} {
		c.send(c.call("1", "echo", `{}`, meta...), "Traceparent", inHeader)
		a := s.next()
		r.equal(field(a.text, "params", "_meta", "traceparent"), `"`+ours+`"`)
		r.equal(a.header.Get("Traceparent"), ours)
		a.answer(`{"_meta":{"gatekeeper/usage":{"cost":0.25,"input_tokens":3,"output_tokens":4}}}`)
		c.next()
	}
	origin := r.records(recorder.TypeCall)[0].Call.Origin
	r.has(r.options.Server.URL, "//"+origin.Address+"/")
	r.equal(origin, recorder.Origin{
		Transport: "tcp", Upstream: "tcp", Address: origin.Address, Protocol: handshake, Session: "upstream-1",
		RequestID: "1", ToolUseID: "use", Traceparent: inMeta, Link: inHeader,
	})
	spent := r.records(recorder.TypeResult)[0].Result
	r.equal([]any{spent.CostMicros, spent.Tokens, spent.Estimated}, []any{250000, 7, false})
}

func TestAResponseIsMatchedByTheValueOfItsID(t *testing.T) {
	r := newRig(t)
	c, s := r.connect(pairing{"stdio", "process", handshake})
	ids := []string{`1`, `"1"`, `"\"1\""`, `"1\""`, `""`, `-1`, `"` + strings.Repeat("long", 9) + `"`}
	var sent []*arrival
	for _, id := range ids {
		c.send(c.call(id, "echo", `{}`))
		sent = append(sent, s.next())
	}
	for i, a := range slices.Backward(sent) {
		a.answer(text(strconv.Itoa(i)))
		r.equal(c.next(), result(ids[i], text(strconv.Itoa(i))))
	}
	calls, results := r.records(recorder.TypeCall), r.records(recorder.TypeResult)
	for i, id := range ids {
		r.equal(calls[i].Call.Origin.RequestID, id)
		r.equal(results[len(ids)-1-i].Result.Call, calls[i].ID)
	}
}
