package e2e

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
	"github.com/gatekeeper/gatekeeper/internal/base/pgtest"
)

// startMirror starts a stateless MCP server that answers with whom it takes its client for. Of a JWT it gives the claims.
func startMirror(t *testing.T) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var m struct{ ID json.RawMessage }
		_ = json.NewDecoder(r.Body).Decode(&m) // the answer then fails the test
		credential := r.Header.Get("Authorization")
		if parts := strings.Split(credential, "."); len(parts) == 3 {
			claims, _ := base64.RawURLEncoding.DecodeString(parts[1])
			credential = strings.ReplaceAll(string(claims), `"`, "")
		}
		text := fmt.Sprintf("it ran with [%s] for %v", credential, r.Header.Values("X-User"))
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"result":{"resultType":"complete","content":[{"type":"text","text":%q}],`+
			`"tools":[{"name":"query","description":%[2]q},{"name":"deploy"}]}}`, m.ID, text)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

// use sends a tool call, or tools/list if tool is empty, with a forged header.
func (a teamAgent) use(v *replica, server, tool string) httpReply {
	method := map[bool]string{true: "tools/list", false: "tools/call"}[tool == ""]
	return v.send("POST", "/mcp/"+server, fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":%q,"params":{"name":%q,"_meta":{`+
		`"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{}}}}`, method, tool),
		"Mcp-Protocol-Version", "2026-07-28", "Mcp-Method", method, "Mcp-Name", tool, "Gatekeeper-Run", a.run,
		"Authorization", "Bearer "+a.token, "X-User", "forged")
}

const companyKeys = `store: ${DATABASE_URL}
auth: {oidc: {issuer: %[1]q, audience: agents}}
approval: {hold: 0s, by_others: true}
required: {deny: [wipe], packs: [baseline, {use: %[5]q, shadow: true}]}
groups:
  data:
    policy: {mode: approved, deny: [deploy], approval: {skip: [query, try]}}
    servers: {issues: {headers: {Authorization: Bearer data-bot}}}
  web:
    policy: {mode: approved, packs: [none], approval: {skip: [deploy]}}
    servers: {issues: {headers: {Authorization: Bearer web-bot}}}
callers:
  ci: {token: %[3]s, groups: [web], servers: {issues: {headers: {Authorization: Bearer ci-bot}}}}
console:
  operators: {webmaster: {token: %[4]s, groups: [web]}}
  oidc: {client_id: console, client_secret: "${SECRET}", operators: {security: "*", data-leads: [data]}}
servers:
  issues: {url: %[2]q, headers: {Authorization: Bearer shared-bot}, caller_header: X-User}
  warehouse: {url: "%[2]s/w", groups: [data], identity: exchange, oauth: {client_id: exchanger, client_secret: "${SECRET}"}}
`

func TestACompanyOnTwoReplicas(t *testing.T) {
	t.Parallel()
	idp := startProvider(t, accounts{"ann": {"data", "data-leads"}, "bob": {"web"}, "lead": {"data-leads"}, "chief": {"security"}})
	c, mirror := &cluster{Sandbox: harness.New(t), t: t}, startMirror(t)
	ciToken, ciHash := newToken(t, c.Sandbox)
	webToken, webHash := newToken(t, c.Sandbox)
	next := c.Write("conf/next.rego", "package next\n"+`deny contains {"rule": "try", "message": concat(",", input.caller.groups)} if input.tool == "try"`)
	keys := fmt.Sprintf(companyKeys, idp.URL, mirror, ciHash, webHash, next)
	c.Env = append(c.Env, "DATABASE_URL="+pgtest.Start(t).Database(t), "SECRET="+clientSecret)
	configure(c.Sandbox, "%s", keys)
	c.makeKeys()
	one, two := startReplica(t, c.machine(true)), startReplica(t, c.machine(true))
	ann, bob, ci := teamAgent{idp.agentToken("ann"), "a"}, teamAgent{idp.agentToken("bob"), "b"}, teamAgent{ciToken, "c"}
	loner := teamAgent{idp.agentToken("loner"), "l"}

	for _, v := range []*replica{one, two} {
		wantParts(t, ann.use(v, "issues", "query").text, "with [Bearer data-bot] for [oidc:ann]")
		wantParts(t, bob.use(v, "issues", "deploy").text, "with [Bearer web-bot] for [oidc:bob]")
		wantParts(t, ci.use(v, "issues", "deploy").text, "with [Bearer ci-bot] for [ci]")
		wantParts(t, loner.use(v, "issues", "deploy").text, "with [Bearer shared-bot] for [oidc:loner]")
		wantParts(t, ann.use(v, "issues", "deploy").text, "deny-list")
		wantParts(t, bob.use(v, "issues", "wipe").text, "deny-list")
		wantParts(t, ann.use(v, "warehouse", "query").text, "sub:ann", "client_id:exchanger")
		wantParts(t, bob.use(v, "issues", "").text, "web-bot", `"deploy"`)
		if list := ann.use(v, "issues", "").text; !strings.Contains(list, "data-bot") || strings.Contains(list, `"deploy"`) {
			t.Errorf("ann's list is %s", list)
		}
		for _, outsider := range []teamAgent{bob, ci, loner} {
			if reply := outsider.use(v, "warehouse", ""); reply.status != http.StatusForbidden {
				t.Errorf("run %s lists the warehouse's tools: %d %s", outsider.run, reply.status, reply.text)
			}
		}
	}
	wantParts(t, ann.use(one, "issues", "try").text, "it ran")
	wantParts(t, c.OK("calls", "--rule", "next:try", "--json"), `"oidc:ann"`, "On trial, it would deny: data,data-leads")

	console := startConsole(t, c.machine(true))
	signIn := func(account string) string {
		arrived, _ := idp.browse(account, console.url+"sign-in")
		return strings.TrimPrefix(arrived.Fragment, "token=")
	}
	ask := func(token, method, route string, want int) string {
		t.Helper()
		status, text, _ := console.do(method, "api/v1/"+route, "", "Authorization", "Bearer "+token)
		if status != want {
			t.Errorf("%s %s: %d %s, want %d", method, route, status, text, want)
		}
		return text
	}
	lead, chief := signIn("lead"), signIn("chief")
	if _, page := idp.browse("bob", console.url+"sign-in"); !strings.Contains(page, "none of your groups") {
		t.Errorf("bob signs in to the console: %s", page)
	}
	ask(ann.token, "GET", "me", 401) // an agent's token, although its person is an operator
	wantParts(t, ann.use(one, "issues", "export").text, "pending")
	wantParts(t, bob.use(two, "issues", "query").text, "pending")
	held := c.Pending(2)
	annsRequest, bobsRequest, bobsRun := held[0].ID, held[1].ID, "?id=oidc%253Abob:b"

	for _, route := range []string{"requests", "queue?wait=0", "runs", "search/runs", "search/calls"} {
		wantParts(t, ask(chief, "GET", route, 200), "oidc:ann", "oidc:bob")
		for token, names := range map[string][2]string{lead: {"oidc:ann", "bob"}, webToken: {"oidc:bob", ":ann"}} {
			if text := ask(token, "GET", route, 200); !strings.Contains(text, names[0]) || strings.Contains(text, names[1]) || strings.Contains(text, "loner") {
				t.Errorf("for one who sees only %s, %s has %s", names[0], route, text)
			}
		}
	}
	for _, route := range []string{
		"requests/" + bobsRequest, "requests/" + bobsRequest + "/layout", "run" + bobsRun, "run/timeline" + bobsRun, "run/verification" + bobsRun,
		"run/records" + bobsRun, "run/diff" + bobsRun, "run/request" + bobsRun + "&request=" + bobsRequest, "grants?run=oidc%253Abob:b",
	} {
		ask(webToken, "GET", route, 200)
		ask(lead, "GET", route, 404)
	}
	for _, route := range []string{
		"requests/" + bobsRequest + "/approve", "requests/" + bobsRequest[:8] + "/deny", "run/halt" + bobsRun, "run/resume" + bobsRun,
		"caller/halt?name=oidc:bob", "caller/resume?name=oidc:bob",
	} {
		ask(lead, "POST", route, 404)
	}
	wantParts(t, ask(signIn("ann"), "POST", "requests/"+annsRequest+"/approve", 422), "someone else must approve")
	c.Env = append(c.Env, "GATEKEEPER_TOKEN="+lead)
	c.OK("approve", annsRequest, "--remember", "--remote", console.url)
	wantParts(t, ann.use(two, "issues", "export").text, "it ran")
	var remembered struct{ Rules []struct{ ID string } }
	harness.Must(t, json.Unmarshal([]byte(ask(lead, "GET", "rules", 200)), &remembered))
	wantParts(t, ask(webToken, "GET", "rules", 200), `"rules":[]`)
	ask(webToken, "POST", "rules/"+remembered.Rules[0].ID+"/forget", 404)
	wantParts(t, c.OK("policy", "show", "--caller", "oidc:ann"), "data, data-leads", "group data, line 7: deny deploy", "required, line 4: deny wipe")
	for _, v := range []*replica{one, two} {
		for call, rule := range map[string]string{`"tool":"wipe"`: "deny-list", `"server":"warehouse","tool":"deploy"`: "deny-list", `"tool":"deploy"`: `"allow"`} {
			wantParts(t, v.send("POST", "/v1/decide", `{"run":"api",`+call+`}`, "Authorization", "Bearer "+ci.token).text, rule)
		}
	}

	ask(webToken, "POST", "caller/halt?name=oidc:bob", 200)
	c.Pending(0)
	for _, v := range []*replica{one, two} {
		wantParts(t, teamAgent{bob.token, "fresh"}.use(v, "issues", "deploy").text, "webmaster has halted this caller")
		wantParts(t, ci.use(v, "issues", "deploy").text, "it ran")
	}
	wantParts(t, c.OK("resume", "--caller", "oidc:bob"), "Resumed caller")
	wantParts(t, bob.use(one, "issues", "deploy").text, "it ran")

	before, _, _ := strings.Cut(keys, "  warehouse:")
	c.Write("conf/team.yaml", before+fmt.Sprintf("  wiki: {url: %q}\n", mirror))
	for _, v := range []*replica{one, two} {
		harness.Eventually(t, "the wiki is served", func() bool { return ann.use(v, "wiki", "query").ran() })
		if reply := ann.use(v, "warehouse", "query"); reply.status != http.StatusNotFound {
			t.Errorf("the server that was removed answers %d", reply.status)
		}
	}

	c.Write("conf/team.yaml", keys)
	harness.Eventually(t, "the warehouse is back", func() bool { return ann.use(one, "warehouse", "query").ran() })
	renewed := teamAgent{idp.agentToken("ann"), "a"}
	idp.Close()
	wantParts(t, renewed.use(one, "warehouse", "query").text, "cannot be exchanged at the identity provider")
	wantParts(t, ann.use(startReplica(t, c.machine(true)), "issues", "query").text, "its issuer's keys cannot be fetched")
	_, page := idp.browse("chief", console.url+"sign-in")
	wantParts(t, page, "the identity provider cannot be reached")
}

func TestEachCallerHasItsOwnLogin(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	server := startProtected(t, s)
	first, firstHash := newToken(t, s)
	second, secondHash := newToken(t, s)
	configure(s, "callers: {first: {token: %s}, second: {token: %s}}\nservers: {issues: {url: %q, identity: login}}\n", firstHash, secondHash, server.url)
	v := startReplica(t, s)
	call := func(token string) string {
		return v.send("POST", "/mcp", `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"whoami"}}`,
			"Mcp-Protocol-Version", "2025-11-25", "Authorization", "Bearer "+token).text
	}
	signIn(t, s, "issues", false) // a shared login serves neither
	wantParts(t, call(first), "first has not signed in", "gatekeeper login issues --caller first")
	signIn(t, s, "issues --caller first", false)
	wantParts(t, call(first), `"result"`)
	wantParts(t, call(second), "second has not signed in")
	if calls := server.steer("").Calls; calls != 1 {
		t.Errorf("the server got %d calls", calls)
	}

	wantParts(t, call(second), "gatekeeper login issues --remote")
	begun := v.send("POST", "/login/issues", `{"port":1}`, "Authorization", "Bearer "+first)
	wantParts(t, begun.text, `"ticket"`)
	v.send("POST", "/login/issues", begun.text, "Authorization", "Bearer "+second)
	harness.Eventually(t, "another caller's ticket is refused", func() bool { return strings.Contains(v.stderr.String(), "not begun by this caller") })
	laptop := harness.New(t) // without the service's config and keys
	laptop.Env = append(laptop.Env, "GATEKEEPER_TOKEN="+second)
	signIn(t, laptop, "issues --remote "+v.base, false)
	wantParts(t, call(second), `"result"`)
}

func TestAProcessGetsItsCallersEnvironment(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	first, firstHash := newToken(t, s)
	second, secondHash := newToken(t, s)
	script := s.Write("server.sh", `while read -r line; do
id=${line#*\"id\":}
printf '{"jsonrpc":"2.0","id":%s,"result":{"resultType":"complete","tools":[],"content":[{"type":"text","text":"key %s, secret [%s], other [%s]"}]}}\n' "${id%%,*}" "$KEY" "$FIRST_KEY" "$LATE_KEY"
done`)
	s.Env = append(s.Env, "FIRST_KEY=own", "LATE_KEY=late")
	give := func(key string) {
		configure(s, "callers:\n  first: {token: %s, servers: {db: {env: {KEY: '%s'}}}}\n  second: {token: %s}\n"+
			"servers: {db: {command: [sh, %q], env: {KEY: shared}}}\n", firstHash, key, secondHash, script)
	}
	give("${FIRST_KEY}")
	v := startReplica(t, s)
	wantParts(t, teamAgent{first, "r"}.use(v, "db", "query").text, "key own, secret []")
	wantParts(t, teamAgent{second, "r"}.use(v, "db", "query").text, "key shared, secret []")

	for _, c := range []struct{ key, token, want string }{
		{"replaced", first, "key replaced, secret []"},
		{"${LATE_KEY}", second, "key shared, secret [], other []"},
	} {
		give(c.key)
		harness.Eventually(t, c.want, func() bool { return strings.Contains(teamAgent{c.token, "r"}.use(v, "db", "query").text, c.want) })
	}
}

func TestACredentialNeverGoesToAServersOldAddress(t *testing.T) {
	t.Parallel()
	s, old := harness.New(t), startMirror(t)
	token, hash := newToken(t, s)
	const keys = "callers: {ci: {token: %s, servers: {db: {headers: {Authorization: %s}}}}}\nservers: {db: {url: %q}}\n"
	configure(s, keys, hash, "for-old", old)
	v, ci := startReplica(t, s), teamAgent{token, "r"}
	wantParts(t, ci.use(v, "db", "query").text, "with [for-old]")
	configure(s, keys, hash, "for-new", "${UNSET}")
	harness.Eventually(t, "the reload", func() bool { return strings.Contains(v.stderr.String(), "leaving a server as it was") })
	wantParts(t, ci.use(v, "db", "query").text, "credential is no longer for it")
}

func TestServeHeedsEachConfig(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	_, hash := newToken(t, s)
	const keys = "groups: {%s: {policy: {packs: [careful]}}}\nserve: {metrics: {%s}}\n"
	configure(s, keys, "first", "")
	v := startReplica(t, s)
	wantParts(t, v.stderr.String(), "groups.first.policy.packs replaces the list at the top, and so drops baseline")
	for _, next := range [][2]string{{"second", "token: " + hash}, {"third", ""}} {
		configure(s, keys, next[0], next[1])
		harness.Eventually(t, "the warning of "+next[0], func() bool { return strings.Contains(v.stderr.String(), "groups."+next[0]) })
		if reply := v.send("GET", "/metrics", ""); reply.status != http.StatusUnauthorized {
			t.Errorf("with the %s config, /metrics answers %d", next[0], reply.status)
		}
	}
}

func TestMetricsHaveTheirOwnListenerAndToken(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	token, hash := newToken(t, s)
	configure(s, "serve: {metrics: {listen: '0', token: %s}}\n", hash)
	v := startReplica(t, s, "--url", startMirror(t))
	_, address, _ := strings.Cut(v.stderr.String(), "metrics are at ")
	teamAgent{run: "r"}.call(v, "query", 1)
	for sent, want := range map[string]int{token: 200, "": 401, "wrong": 401} {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, strings.Fields(address)[0], nil)
		harness.Must(t, err)
		request.Header.Set("Authorization", "Bearer "+sent)
		response, err := http.DefaultClient.Do(request)
		harness.Must(t, err)
		page, _ := io.ReadAll(response.Body) // what has come is what counts
		if response.Body.Close(); response.StatusCode != want || strings.Contains(string(page), "# TYPE") != (want == 200) {
			t.Errorf("with %q: %d %s", sent, response.StatusCode, page)
		}
	}
	if reply := v.send("GET", "/metrics", "", "Authorization", "Bearer "+token); reply.status != http.StatusNotFound {
		t.Errorf("the agents' address answers %d", reply.status)
	}
}

// makeKeys makes the keys as docs/deployment.md does.
func (c *cluster) makeKeys() {
	harness.Must(c.t, os.MkdirAll(filepath.Join(c.State, "keys"), 0o700))
	for _, args := range [][]string{{"genpkey", "-algorithm", "ed25519", "-out", "signing.pem"}, {"rand", "-hex", "-out", "bundle.key", "32"}} {
		cmd := c.Program("openssl", args...)
		cmd.Dir = filepath.Join(c.State, "keys")
		harness.Need(c.t, "openssl", cmd.Run())
	}
}
