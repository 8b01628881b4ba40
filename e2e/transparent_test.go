package e2e

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// verbatimServer notes each line, and answers a call with the very text of its
// id and arguments, which JSON.parse would round. It lists its tools on three pages.
const verbatimServer = `
const fs = require("node:fs");
const pages = { first: ["a", "second"], second: ["hidden", "third"], third: ["c"] };
require("node:readline").createInterface({ input: process.stdin }).on("line", (line) => {
  fs.appendFileSync("seen", line + "\n");
  const { method, params } = JSON.parse(line), id = line.match(/"id":([^,]+),/)[1];
  const [name, nextCursor] = pages[params.cursor ?? "first"];
  const result = method === "tools/list"
    ? JSON.stringify({ tools: [{ name, inputSchema: { type: "object" } }], nextCursor })
    : line.slice(line.indexOf('"arguments":') + 12, -2);
  process.stdout.write('{ "result":' + result + ',"id":' + id + ',"jsonrpc":"2.0"}\n');
});
`

// oddJSON returns a value as no encoder would write it again.
func oddJSON(random *rand.Rand, depth int) string {
	if depth == 0 || random.IntN(4) == 0 {
		leaves := []string{"9007199254740993", "-0", "1.10E+400", "null", `"\u0061\/é\ud83d\ude00"`, `"<&>"`, "[ ]"}
		return leaves[random.IntN(len(leaves))]
	}
	var members []string
	for i := range random.IntN(4) {
		members = append(members, fmt.Sprintf(`"x%d"%s:%s`, 9-i, strings.Repeat(" ", random.IntN(2)), oddJSON(random, depth-1)))
	}
	return "{" + strings.Join(members, ",\t") + "}"
}

// throughVerbatim sends lines through `run`, and returns the replies. It keeps the input open until they are all in.
func throughVerbatim(t *testing.T, s *harness.Sandbox, lines []string, flags ...string) []string {
	s.Write("server.cjs", verbatimServer)
	cmd := s.Command(slices.Concat([]string{"run", "--run", "r"}, flags, []string{"--", "node", "server.cjs"})...)
	stdin, err := cmd.StdinPipe()
	harness.Must(t, err)
	out := &harness.Buffer{}
	cmd.Stdout = out
	harness.Must(t, cmd.Start())
	_, err = fmt.Fprintln(stdin, strings.Join(lines, "\n"))
	harness.Must(t, err)
	harness.Eventually(t, "every reply is in", func() bool { return strings.Count(out.String(), "\n") == len(lines) })
	harness.Must(t, stdin.Close())
	harness.Must(t, cmd.Wait())
	return strings.Split(strings.TrimSpace(out.String()), "\n")
}

func TestBytesPassUnchangedBothWays(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	random := rand.New(rand.NewPCG(3, 4))
	args := []string{`{"n":9007199254740993}`, `{"n":9007199254740992}`, `{"text":"` + strings.Repeat("large ", 10<<20/6+1) + `"}`}
	for range 200 {
		args = append(args, `{"deep":`+oddJSON(random, 6)+`}`)
	}
	var calls, want []string
	for i, a := range args {
		id := 9007199254740993 + i
		calls = append(calls, fmt.Sprintf(`{"id":%d, "new":%s,"jsonrpc":"2.0","method":"tools/call","params":{"name":"a","new":%s,"arguments":%s}}`,
			id, oddJSON(random, 4), oddJSON(random, 4), a))
		want = append(want, fmt.Sprintf(`{ "result":%s,"id":%d,"jsonrpc":"2.0"}`, a, id))
	}
	if got := throughVerbatim(t, s, calls); !slices.Equal(got, want) {
		t.Error("the client did not get the server's bytes")
	}
	if seen, err := os.ReadFile(filepath.Join(s.Work, "seen")); err != nil || string(seen) != strings.Join(calls, "\n")+"\n" {
		t.Errorf("the server did not get the client's bytes: %v", err)
	}
	for i, r := range s.Records("r", "call")[:2] {
		if hash := fmt.Sprintf("%x", sha256.Sum256([]byte(args[i]))); !strings.Contains(r.Line, hash) {
			t.Errorf("%s is not recorded as %s", args[i], hash)
		}
	}
}

func TestAWhollyHiddenPageKeepsItsCursor(t *testing.T) {
	t.Parallel()
	var lists []string
	for i, cursor := range []string{"first", "second", "third"} {
		lists = append(lists, fmt.Sprintf(`{"id":%d,"jsonrpc":"2.0","method":"tools/list","params":{"cursor":%q}}`, i, cursor))
	}
	pages := throughVerbatim(t, harness.New(t), lists, "--deny", "hidden")
	if !strings.Contains(pages[1], `{"tools":[],"nextCursor":"third"}`) || !strings.Contains(pages[2], `"name":"c"`) || strings.Contains(pages[2], "nextCursor") {
		t.Errorf("the pages are:\n%s", strings.Join(pages, "\n"))
	}
}

func TestConcurrentPostsWithOneIDAreNotCrossed(t *testing.T) {
	t.Parallel()
	const posts = 8
	var arrived sync.WaitGroup
	arrived.Add(posts)
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var body bytes.Buffer
		_, _ = body.ReadFrom(r.Body)
		arrived.Done()
		arrived.Wait() // so that all are in flight together
		_, args, _ := strings.Cut(body.String(), `"arguments":`)
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"jsonrpc":"2.0","id":1,"result":%s}`, strings.TrimSuffix(args, "}}"))
	}))
	defer web.Close()
	s := harness.New(t)
	s.Write("server.cjs", verbatimServer)
	for _, upstream := range [][]string{{"--url", web.URL}, {"--", "node", "server.cjs"}} {
		v := startServe(t, s, upstream...)
		var clients sync.WaitGroup
		for n := range posts {
			clients.Go(func() {
				mine := fmt.Sprintf(`{"n":%d}`, n)
				call := strings.TrimSuffix(simpleCallV2, "}}") + `,"arguments":` + mine + "}}"
				if _, body := v.exchange(t, http.MethodPost, "/mcp", call, //nolint:bodyclose // exchange does
					"MCP-Protocol-Version", "2026-07-28", "Mcp-Method", "tools/call", "Mcp-Name", "test_simple_text"); !strings.Contains(body, mine) || !strings.Contains(body, `"id":1,`) {
					t.Errorf("behind %s, the call with %s got %s", upstream[0], mine, body)
				}
			})
		}
		clients.Wait()
	}
}
