package host_test

import (
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent/wrapped"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// open opens a proxy's host in a home of its own, with a config.
func open(t *testing.T, text string, o host.Options) *host.Host {
	t.Helper()
	home := t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("GATEKEEPER_HOME", filepath.Join(home, "state"))
	t.Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", "")
	o.ConfigPath, o.Owner, o.Log = filepath.Join(home, "config.yaml"), recorder.OwnerProxy, zerolog.New(t.Output())
	check(t, os.WriteFile(o.ConfigPath, []byte(text), 0o600))
	h, err := host.Open(t.Context(), o)
	check(t, err)
	t.Cleanup(func() { check(t, h.Close()) })
	return h
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func runs(t *testing.T, run *enforce.Run, tool string) bool {
	d := run.Admit(t.Context(), &enforce.Call{Method: enforce.MethodTool, Server: "notes", Tool: tool, Args: []byte("{}")})
	if d.Verdict.Runs() {
		run.Finish(t.Context(), d, enforce.Result{Status: recorder.StatusOK, Body: []byte("{}")})
	}
	return d.Verdict.Runs()
}

func TestAHostJudgesAndSealsWithoutACommandLine(t *testing.T) {
	h := open(t, "packs: none\ndeny: [erase]\n", host.Options{Rules: config.Rules{Deny: []string{"send"}}})
	id := h.ChooseRun(host.Claim{Session: "s"})
	run, release, err := h.Join(t.Context(), id, "", "notes")
	check(t, err)
	for tool, want := range map[string]bool{"read": true, "erase": false, "send": false} {
		if got := runs(t, run, tool); got != want {
			t.Errorf("%s runs: %v", tool, got)
		}
	}
	again, releaseAgain, err := h.Join(t.Context(), id, "", "notes")
	check(t, err)
	if again != run {
		t.Error("the run was joined twice")
	}
	for i, release := range []func(){release, releaseAgain} {
		release()
		state, err := h.Store().State("s")
		check(t, err)
		if last := i == 1; state.Sealed != last {
			t.Errorf("after release %d, sealed: %v", i+1, state.Sealed)
		}
	}
}

// watch starts to watch the policy, and returns what waits for the end of a reload.
func watch(t *testing.T, h *host.Host) (await func()) {
	reloaded := make(chan struct{})
	h.WatchPolicy(sync.OnceFunc(func() { close(reloaded) }))
	return func() {
		select {
		case <-reloaded:
		case <-time.After(time.Minute):
			t.Fatal("the policy was not reloaded")
		}
	}
}

func TestAnEditDuringTheStartIsNotMissed(t *testing.T) {
	h := open(t, "packs: none\n", host.Options{})
	check(t, os.WriteFile(h.ConfigPath, []byte("packs: none\ndeny: [erase]\n"), 0o600))
	check(t, os.Chtimes(h.ConfigPath, time.Time{}, time.Now())) // the file system's clock is coarse
	watch(t, h)()
	run, release, err := h.Join(t.Context(), "r", "", "notes")
	check(t, err)
	defer release()
	if runs(t, run, "erase") {
		t.Error("the old policy holds")
	}
}

func TestAReloadChangesOnlyTheServerThatGetsRules(t *testing.T) {
	h := open(t, "packs: none\n", host.Options{})
	gateOf := func(server string) *enforce.Gate {
		gates, err := h.ListGates(t.Context(), "", server)
		check(t, err)
		return gates("")
	}
	notes, mail := gateOf("notes"), gateOf("mail")
	before, reloaded := mail.Policy().Digest, watch(t, h)
	check(t, os.WriteFile(h.ConfigPath, []byte("packs: none\nservers: {notes: {policy: {deny: [erase]}}}\n"), 0o600))
	reloaded()
	if notes.Policy().Digest == before || mail.Policy().Digest != before {
		t.Errorf("from %.8s, notes went to %.8s and mail to %.8s", before, notes.Policy().Digest, mail.Policy().Digest)
	}
}

func TestChooseRun(t *testing.T) {
	for name, c := range map[string]struct {
		users string
		claim host.Claim
		want  string
	}{
		"nobody":                    {"", host.Claim{Caller: "ci"}, ""},
		"session":                   {"", host.Claim{Session: "s"}, "s"},
		"no hook has seen the call": {"", host.Claim{Session: "s", ToolUseID: "other"}, "s"},
		"hook over session":         {"", host.Claim{Session: "s", ToolUseID: "call"}, "hooked"},
		"client over hook":          {"", host.Claim{Session: "s", ToolUseID: "call", Run: "named"}, "named"},
		"user over all":             {"mine", host.Claim{Caller: "ci", ToolUseID: "call", Run: "named"}, "mine"},
		"a caller's own":            {"", host.Claim{Caller: "a:b", Run: "named"}, "a%3Ab:named"},
		"no hook for a caller":      {"", host.Claim{Caller: "ci", Session: "s", ToolUseID: "call"}, "ci:s"},
	} {
		t.Run(name, func(t *testing.T) {
			h := open(t, "packs: none\n", host.Options{Run: c.users})
			files := h.Store().Files()
			defer wrapped.Announce(files, "hooked", "notes", nil)()
			_, err := wrapped.Proxies{Files: files, Run: "hooked", Session: "hooked"}.Delegate("notes", "call")
			check(t, err)
			if got := h.ChooseRun(c.claim); got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
			if claimed := wrapped.Claim(files, "call") == ""; claimed != (c.claim.ToolUseID == "call") {
				t.Errorf("the hook has its receipt: %v", claimed)
			}
		})
	}
}
