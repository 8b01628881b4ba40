package proxy_test

import (
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce"
)

func readOnly(p *enforce.Policy) { p.Mode, p.Allow = enforce.Restricted, []string{"@read-only"} }

func TestHiddenPageStillLeadsOn(t *testing.T) {
	eachPairing(t, bothEras, func(r *rig, c *client, s *server) {
		s.tools.Store("")
		scope := ""
		if c.revision == stateless {
			scope = `"cacheScope":"private",`
		}
		for _, page := range [][2]string{
			{`{"tools":[{"name":"banned1"}, {"name":"a", "n":1.0},{"name":"banned2"} ,{"name":"b"}],"nextCursor":"2"}`,
				`{` + scope + `"tools":[ {"name":"a", "n":1.0} ,{"name":"b"}],"nextCursor":"2"}`},
			{`{"tools":[{"name":"banned3"}],"cacheScope":"public","nextCursor":"3"}`, `{"tools":[],"cacheScope":"private","nextCursor":"3"}`},
			{`{"tools":[ {"name":"c"} ],"x":1}`, `{"tools":[ {"name":"c"} ],"x":1}`},
		} {
			c.send(c.request("1", "tools/list", ""))
			s.next().answer(page[0])
			r.equal(c.next(), result("1", page[1]))
		}
	})
}

func TestReadOnlyWorksBeforeAnyList(t *testing.T) {
	eachPairing(t, bothEras, func(r *rig, c *client, s *server) {
		s.tools.Store("")
		call := c.call("1", "reader", `{}`)
		go c.send(call) // on the old transport, a POST waits for the list
		first := s.next()
		r.has(first.text, "tools/list", "!cursor")
		r.equal(strings.Contains(first.text, stateless), c.revision == stateless)
		first.answer(`{"tools":[{"name":"writer"}],"nextCursor":"more"}`)
		second := s.next()
		r.has(second.text, `"cursor":"more"`)
		second.answer(`{"tools":[{"name":"reader","annotations":{"readOnlyHint":true}}]}`)
		a := s.next()
		r.equal(a.text, call)

		// The client sees none of that. Once the list has changed, it is read again.
		a.say(note("notifications/tools/list_changed", `{}`))
		a.answer(text("x"))
		for got := c.next(); got != result("1", text("x")); got = c.next() {
			r.has(got, "list_changed")
		}
		s.tools.Store(`[{"name":"reader"}]`)
		r.has(c.ask(call), `"isError":true`)
	}, readOnly)
}

func TestListMayNeedTheClient(t *testing.T) {
	r := newRig(t, readOnly)
	c, s := r.connect(pairing{"stdio", "process", handshake})
	s.tools.Store("")
	c.send(c.call("1", "reader", `{}`))
	list := s.next()
	list.say(`{"jsonrpc":"2.0","id":9,"method":"roots/list"}`)
	r.has(c.next(), "roots/list")
	c.send(result("9", `{"roots":[]}`))
	r.has(s.next().text, `"roots"`)
	list.answer(`{"tools":[{"name":"reader","annotations":{"readOnlyHint":true}}]}`)
	r.has(s.next().text, "tools/call")
}

func TestHidingEverythingIsExplained(t *testing.T) {
	r := newRig(t, func(p *enforce.Policy) { p.Mode = enforce.Restricted })
	c, _ := r.connect(pairing{"stdio", "process", handshake})
	r.equal(c.ask(c.request("1", "tools/list", "")), result("1", `{"tools":[]}`))
	r.has(r.stderr.String(), "--allow")
}

func TestPolicyChangesAreAnnounced(t *testing.T) {
	eachPairing(t, bothEras, func(r *rig, c *client, s *server) {
		want := `{"jsonrpc":"2.0","method":"notifications/tools/list_changed"}`
		if c.revision == stateless {
			const meta = `{"_meta":{"io.modelcontextprotocol/subscriptionId":"l"}}`
			c.send(c.request(`"l"`, "subscriptions/listen", `"notifications":{"toolsListChanged":true}`))
			s.next().say(note("notifications/subscriptions/acknowledged", meta))
			r.has(c.next(), "acknowledged")
			want = note("notifications/tools/list_changed", meta)
		} else if c.kind == "http" {
			c.listen()
		}
		r.policy.Deny = []string{"echo"}
		fresh, err := enforce.New(r.Context(), r.store, r.policy, enforce.Events{})
		r.must(err)
		r.gate.Adopt(fresh)
		r.equal(c.next(), want)
		r.has(c.ask(c.request("1", "tools/list", "")), "gated", "!echo")
	})
}

func TestArgumentsThatTravelAsHeaders(t *testing.T) {
	const tools = `[{"name":"echo","inputSchema":{"type":"object","properties":{
		"region":{"type":"string","x-mcp-header":"Region"},"n":{"type":"integer","x-mcp-header":"N"}}}}]`
	r := newRig(t)
	c, s := r.connect(pairing{"stdio", "json", stateless})
	s.tools.Store(tools)
	c.send(c.call("1", "echo", `{"region":"é","n":1e1}`))
	h := s.next().header
	r.equal([]string{h.Get("Mcp-Method"), h.Get("Mcp-Name"), h.Get("Mcp-Param-Region"), h.Get("Mcp-Param-N")}, "[tools/call echo =?base64?w6k=?= 10]")

	r = newRig(t)
	c, s = r.connect(pairing{"http", "json", stateless})
	s.tools.Store(tools)
	call := c.call("1", "echo", `{"region":"eu"}`)
	r.has(c.status("POST", call, "Mcp-Param-Region", "us"), "HTTP 400", "-32020")
	c.send(call, "Mcp-Param-Region", "eu", "Mcp-Param-Other", "kept")
	r.equal(s.next().header.Get("Mcp-Param-Other"), "kept")
}
