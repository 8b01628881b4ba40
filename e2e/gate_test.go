// Package e2e tests the installed binary against real clients, servers and services.
package e2e

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

func fileArgs(s *harness.Sandbox, name, content string) string {
	return fmt.Sprintf(`{"path":%q,"content":%q}`, filepath.Join(s.Work, name), content)
}

func pathArgs(s *harness.Sandbox, name string) string {
	return fmt.Sprintf(`{"path":%q}`, filepath.Join(s.Work, name))
}

func wantRefusal(t *testing.T, r harness.Reply, verdict, rule string) {
	t.Helper()
	if d := r.Result.Meta.Decision; !r.Result.IsError || d.Verdict != verdict || !strings.Contains(strings.Join(d.Rules, " "), rule) || !strings.Contains(r.Text(), rule) {
		t.Fatalf("got %+v, want %s by %s", r, verdict, rule)
	}
}

func wantRan(t *testing.T, r harness.Reply) {
	t.Helper()
	if !r.OK() {
		t.Fatal("the call did not run: ", r.Text())
	}
}

func TestRestrictedReadsAndCannotWrite(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	s.Write("a.txt", "hello")
	c := s.Connect(s.FileServer(), "--mode", "restricted", "--allow", "@read-only")
	if r := c.Call("read_text_file", pathArgs(s, "a.txt")); r.Text() != "hello" { // before any list
		t.Fatalf("%+v", r)
	}
	wantRefusal(t, c.Call("write_file", fileArgs(s, "b.txt", "x")), "deny", "gatekeeper@1:not-allowed")
	if tools := c.Tools(); s.Exists("b.txt") || slices.Contains(tools, "write_file") || !slices.Contains(tools, "read_text_file") {
		t.Errorf("it wrote, or offers %v", tools)
	}

	bare := s.Connect(s.FileServer(), "--mode", "restricted")
	tools := append(bare.Tools(), bare.Tools()...)
	if bare.Close(); len(tools) != 0 || strings.Count(bare.Stderr.String(), "--allow @read-only") != 1 {
		t.Errorf("it offers %v, and says:\n%s", tools, bare.Stderr)
	}
}

func TestApprovedWritesOnlyAfterApprove(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	c := s.Connect(s.FileServer(), "--config", filepath.Join(harness.Root(), "configs/approved.yaml"), "--run", "r")
	write := c.Start("write_file", fileArgs(s, "a.txt", "x"))
	request := s.Pending(1)[0]
	wantRan(t, c.Call("list_directory", pathArgs(s, "."))) // other calls go on
	if s.Exists("a.txt") || request.Run != "r" || request.Tool != "write_file" || !bytes.Contains(request.Args, []byte("a.txt")) {
		t.Fatalf("it ran early, or the request is %+v", request)
	}
	s.OK("approve", request.ID)
	if wantRan(t, write.Wait()); !s.Exists("a.txt") {
		t.Fatal("the approved write is missing")
	}

	write = c.Start("write_file", fileArgs(s, "b.txt", "x"))
	s.OK("deny", s.Pending(1)[0].ID[:6], "--reason", "not that one")
	if r := write.Wait(); r.OK() || !strings.Contains(r.Text(), "not that one") || s.Exists("b.txt") {
		t.Fatalf("%+v", r)
	}
	if held, err := os.ReadDir(filepath.Join(s.State, "held")); err != nil || len(held) != 0 {
		t.Errorf("arguments are left: %v, %v", held, err)
	}
}

func TestARuleOnAnArgumentAndPrivacy(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	spans := filepath.Join(s.Work, "spans.jsonl")
	pack := s.Write("team.rego", `package team
deny contains {"rule": "no-drafts", "message": "no drafts"} if contains(input.args.content, "DRAFT")`)
	c := s.Connect(s.FileServer(), "--mode", "autonomous", "--pack", pack, "--run", "r")
	wantRefusal(t, c.Call("write_file", fileArgs(s, "MARKER-1", "DRAFT MARKER")), "deny", ":no-drafts")
	wantRan(t, c.Call("write_file", fileArgs(s, "MARKER-2", "final MARKER")))
	wantRan(t, c.Call("read_text_file", pathArgs(s, "MARKER-2")))
	if c.Close(); s.Exists("MARKER-1") || !s.Exists("MARKER-2") {
		t.Fatal("the wrong file was written")
	}
	s.OK("verify", "r", "--require-sealed")
	s.OK("otel", "export", "r", "--out", spans, "--report", filepath.Join(s.State, "loss.json"))
	harness.Must(t, os.Rename(spans, filepath.Join(s.State, "spans.jsonl")))

	var seen []string
	harness.Must(t, filepath.WalkDir(s.State, func(path string, e fs.DirEntry, err error) error {
		if data, _ := os.ReadFile(path); err == nil && len(data) > 0 {
			if seen = append(seen, e.Name()); bytes.Contains(data, []byte("MARKER")) {
				t.Errorf("%s holds text of a call", path)
			}
		}
		return err
	}))
	for _, name := range []string{"journal.jsonl", "witness.rvww", "spans.jsonl"} {
		if !slices.Contains(seen, name) {
			t.Errorf("%s was not written", name)
		}
	}
}

func TestTwoProxiesShareOneBudgetAndOneChain(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	flags := []string{"--max-calls", "10", "--run", "r"}
	clients := []*harness.Client{s.Connect(s.FileServer(), flags...), s.Connect(s.FileServer(), flags...)}
	var calls []*harness.Call
	for i := range 50 {
		calls = append(calls, clients[i%2].Start("write_file", fileArgs(s, fmt.Sprint("f", i), "x")))
	}
	for _, call := range calls {
		if r := call.Wait(); !r.OK() {
			wantRefusal(t, r, "deny", "gatekeeper@1:budget-calls")
		}
	}
	if files, err := os.ReadDir(s.Work); err != nil || len(files) != 10 {
		t.Fatalf("%d calls reached the servers, %v", len(files), err)
	}
	clients[0].Close()
	live := filepath.Join(s.Work, "live.rvww")
	s.OK("seal", "r", "--snapshot", live)
	if out := s.OK("verify", live) + s.OK("verify", "r"); strings.Count(out, "Note:") != 2 || s.Run("verify", "r", "--require-sealed").Code != 1 {
		t.Errorf("the run should count as unsealed:\n%s", out)
	}
	clients[1].Close()
	s.OK("verify", "r", "--require-sealed")

	path := filepath.Join(s.State, "runs/r/journal.jsonl")
	data, err := os.ReadFile(path)
	harness.Must(t, err)
	lines := slices.Collect(bytes.Lines(data))
	for where, changed := range map[string][][]byte{
		"record 20:": slices.Concat(lines[:19], [][]byte{bytes.Replace(lines[19], []byte(`"time":"2`), []byte(`"time":"1`), 1)}, lines[20:]),
		"record 21:": slices.Concat(lines[:20], lines[21:]),
		"record 22:": slices.Concat(lines[:21], lines[22:23], lines[21:22], lines[23:]),
		"record 23:": lines[:22],
	} {
		harness.Must(t, os.WriteFile(path, bytes.Join(changed, nil), 0o600))
		for _, target := range []string{"r", path} {
			if out := s.Run("verify", target); out.Code != 1 || !strings.Contains(out.Stderr, where) {
				t.Errorf("want exit 1 at %s, got %+v", where, out)
			}
		}
	}
}

func TestAnUnwritableStoreDenies(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	harness.Must(t, os.WriteFile(s.State, nil, 0o600)) // a file where the folder should be stops root too
	wantRefusal(t, s.Connect(s.FileServer()).Call("write_file", fileArgs(s, "a.txt", "x")), "deny", "gatekeeper@1:cannot-record")
	if s.Exists("a.txt") {
		t.Error("the call ran unrecorded")
	}
}
