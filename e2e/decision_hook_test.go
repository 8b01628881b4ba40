package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// laptopOf starts a service with a policy, and returns its machine and one whose hook asks it.
func laptopOf(t *testing.T, policy string) (service, laptop *harness.Sandbox) {
	service, laptop = harness.New(t), harness.New(t)
	token, hash := newToken(t, service)
	configure(service, "callers: {app: {token: %s}}\n%s", hash, policy)
	laptop.Write("conf/token", "\ufeff"+token+"\r\n")
	configure(laptop, "hook: {remote: %q, token_file: token}\n", startServe(t, service).base)
	return service, laptop
}

func useOf(id, tool, input string) string {
	return fmt.Sprintf(`,"tool_use_id":%q,"tool_name":%q,"tool_input":%s`, id, tool, input)
}

func TestAHookAsksAServiceWithTheFactsOfItsOwnMachine(t *testing.T) {
	t.Parallel()
	service, laptop := laptopOf(t, "packs: [secrets, {use: baseline, params: {credential_paths: [./vault]}}]\n")
	link := func(s *harness.Sandbox, name, target string) {
		harness.Must(t, os.Symlink(filepath.Dir(s.Write(target, "text")), filepath.Join(s.Work, name)))
	}
	link(laptop, "vault", "moved/key")
	link(service, "vault", "plain/key")
	laptop.Write(".env", "PASSWORD=hunter2")
	harness.Must(t, os.Symlink(".env", filepath.Join(laptop.Work, "notes.txt")))

	hookEvent(laptop, "UserPromptSubmit", `,"prompt":"Tidy up."`)
	commands := map[string]string{
		"ls":            "",
		"cat .env":      "credential-file",
		"cat notes.txt": "credential-file",
		"cat moved/key": "credential-file", // the pattern leads through the laptop's link
		"cat plain/key": "",
		"cat " + filepath.Join(service.Work, "plain/key"): "", // and not through the service's
		"cat conf/token":    "self-protection",
		"rm conf/team.yaml": "self-protection",
	}
	for command, rule := range commands {
		reply := hookEvent(laptop, "PreToolUse", useOf(command, "Bash", fmt.Sprintf(`{"command":%q}`, command)))
		if !strings.Contains(reply, rule) || strings.Contains(reply, `"deny"`) != (rule != "") {
			t.Errorf("%s: got %s, want %q", command, reply, rule)
		}
	}
	ls := useOf("ls", "Bash", `{"command":"ls"}`)
	reply := hookEvent(laptop, "PostToolUse", ls+`,"tool_response":{"stdout":"found `+plantedToken+`","stderr":""}`)
	if wantParts(t, reply, "found "); strings.Contains(reply, plantedToken) {
		t.Errorf("the secret is not masked: %s", reply)
	}
	// The client cannot replace an error, so the journal must not say that it did.
	hookEvent(laptop, "PostToolUseFailure", useOf("cat plain/key", "Bash", `{"command":"cat plain/key"}`)+`,"error":"`+plantedToken+`"`)
	hookEvent(laptop, "SessionEnd", "")

	run := wantOneSealedRun(t, service, len(commands))
	wantParts(t, service.Records(run, "call")[0].Line, `"reported":"call facts"`)
	results := service.Records(run, "result")
	if len(results) != 3 || !strings.Contains(results[0].Line, `"delivered"`) || strings.Contains(results[1].Line, `"delivered"`) {
		t.Errorf("got the results %v", results)
	}
	if runs := laptop.OK("runs", "--json"); strings.Contains(runs, "s1") {
		t.Errorf("the laptop has a journal: %s", runs)
	}
}

func TestAServiceAsksAboutWhatAHookCannotSave(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"undo: on\n", "packs: [careful]\n"} {
		service, laptop := laptopOf(t, policy+"approval: {hold: 10ms}\n")
		laptop.Write("draft.txt", "a day's work")
		remove := useOf("1", "Bash", `{"command":"rm draft.txt"}`)
		wantParts(t, hookEvent(laptop, "PreToolUse", remove), "pending an operator's approval")
		wantParts(t, service.OK("pending", "--json"), "draft.txt for good")
		service.OK("approve", service.Pending(1)[0].ID)
		if reply := hookEvent(laptop, "PreToolUse", remove); reply != "" {
			t.Errorf("after approval, got %s", reply)
		}
	}
}

func TestAHookFailsClosedWithoutItsService(t *testing.T) {
	t.Parallel()
	faulty, use := faultyService(t), useOf("1", "Bash", `{"command":"ls"}`)
	for _, address := range []string{faulty + "/error", faulty + "/page", faulty + "/unknown", faulty + "/moved", faulty + "/cut", "no address"} {
		s := harness.New(t)
		configure(s, "hook: {remote: %q}\n", address)
		cmd := s.Command("hook", "claude")
		cmd.Stdin = strings.NewReader(`{"session_id":"s1","hook_event_name":"PreToolUse"` + use + `}`)
		if out, _ := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != 2 {
			t.Errorf("%s: the call is not blocked: %s", address, out)
		}
		wantParts(t, hookEvent(s, "PostToolUse", use+`,"tool_response":{"stdout":"text"}`), "withheld its result")
	}
}

func TestDoctorAsksTheServiceOfAHook(t *testing.T) {
	t.Parallel()
	service, laptop := laptopOf(t, "")
	laptop.OK("install", "codex")
	wantParts(t, laptop.OK("doctor"), "codex hooks: the policy is that of http://")
	if runs := service.OK("runs", "--json"); strings.Contains(runs, "app") {
		t.Errorf("the check has left a run: %s", runs)
	}
	laptop.Write("conf/token", "wrong")
	out, _ := laptop.Command("doctor").CombinedOutput()
	wantParts(t, string(out), "problem codex hooks: no call runs", "401")
}
