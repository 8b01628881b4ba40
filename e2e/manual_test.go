//go:build linux

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

func manualPage(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(harness.Root(), name))
	harness.Must(t, err)
	return string(text)
}

// fencedLines returns the lines of a page's code blocks whose language matches a pattern.
func fencedLines(page, language string) (lines []string) {
	for _, block := range regexp.MustCompile("(?s)```(?:"+language+")\n(.*?)\n```").FindAllStringSubmatch(page, -1) {
		lines = append(lines, strings.Split(block[1], "\n")...)
	}
	return lines
}

// A manualReader types a page's commands, and plays its agent through the hook.
type manualReader struct {
	*harness.Sandbox
	printed map[string]string // by each command line, as the page has it
	last    string
	request harness.Request
	held    *exec.Cmd // the hook of the call that waits
	reply   harness.Buffer
}

func newManualReader(t *testing.T) *manualReader {
	r := &manualReader{Sandbox: harness.New(t), printed: map[string]string{}}
	inShell(r.Sandbox, "git init -q; echo mine > notes.txt")
	return r
}

// follow fails if a command does, or does not print the indented lines below it.
func (r *manualReader) follow(t *testing.T, lines []string) {
	for _, line := range lines {
		line, _, _ = strings.Cut(strings.TrimPrefix(line, "$ "), " #")
		line = strings.Replace(line, "go run ./cmd/gatekeeper", "gatekeeper", 1)
		switch first, rest, _ := strings.Cut(strings.TrimRight(line, " "), " "); {
		case strings.HasPrefix(line, "  "):
			wantAll(t, "the output", r.last, line)
		case first == "agent>" && strings.HasPrefix(rest, "dropdb "):
			r.hold(t, rest)
		case first == "agent>":
			throughHook(r.Sandbox, "call", rest)
		case first == "gatekeeper":
			r.last = r.OK(strings.Fields(strings.NewReplacer("ID", r.request.ID, "RUN", r.request.Run).Replace(rest))...)
			r.printed[rest] = r.last
		case !slices.Contains([]string{"", "go install ./cmd/gatekeeper", "scripts/test"}, strings.TrimSpace(line)):
			t.Fatalf("nothing tests the line %q", line)
		}
	}
}

// hold has a command judged, and never runs it. A client that bypasses permissions has no prompt to ask in.
func (r *manualReader) hold(t *testing.T, command string) {
	r.held = r.Command("hook", "claude")
	r.held.Stdin = strings.NewReader(fmt.Sprintf(`{"session_id":"s1","cwd":%q,"permission_mode":"bypassPermissions","hook_event_name":"PreToolUse"%s}`,
		r.Work, bashUse("held", command)))
	r.held.Stdout = &r.reply
	harness.Must(t, r.held.Start())
	r.request = r.Pending(1)[0]
}

func TestManualReadme(t *testing.T) {
	t.Parallel()
	r, page := newManualReader(t), manualPage(t, "README.md")
	r.follow(t, fencedLines(page, "sh"))
	r.follow(t, fencedLines(page, "console")) // it shows first what the set-up leads to
	r.OK("deny", r.request.ID)
	harness.Must(t, r.held.Wait())
	wantAll(t, "the hook's reply", r.reply.String(), `"deny"`)
	wantAll(t, "the demo", r.printed["demo"], "gatekeeper undo", "DROP DATABASE")
	wantAll(t, "doctor", r.OK("doctor"), "claude hooks")
	if !r.Exists("notes.txt") {
		t.Error("the undo did not bring the file back")
	}
}

func TestManualFirstDay(t *testing.T) {
	t.Parallel()
	_, err := exec.LookPath("bwrap")
	harness.Need(t, "bubblewrap", err)
	r := newManualReader(t)
	// In place of the agent, whose real self other tests run in the sandbox.
	standIn := r.Write("bin/claude", "#!/bin/sh\ntouch inside \"$HOME/outside\"\nexit 0\n")
	harness.Must(t, os.Chmod(standIn, 0o755))
	r.Env = append(r.Env, "PATH="+strings.Join([]string{filepath.Dir(standIn), filepath.Dir(harness.Binary(t)), os.Getenv("PATH")}, ":"))

	r.follow(t, fencedLines(manualPage(t, "docs/first-day.md"), "sh|console"))
	harness.Must(t, r.held.Wait())
	if strings.Contains(r.reply.String(), `"deny"`) {
		t.Errorf("the approved call was refused: %s", &r.reply)
	}
	for command, want := range map[string]string{
		"doctor": "claude hooks", "undo --list": "rm notes.txt", "policy rules": "Bash(dropdb nosuchdb)",
		"calls --grep notes.txt": "rm notes.txt", "verify RUN": "OK",
	} {
		wantAll(t, command, r.printed[command], want)
	}
	for name, want := range map[string]bool{"notes.txt": true, "inside": true, "../home/outside": false, ".claude/settings.local.json": false} {
		if r.Exists(name) != want {
			t.Errorf("at the end, that %s exists is %t", name, !want)
		}
	}
}

func TestManualIsLinkedFromTheReadme(t *testing.T) {
	readme := manualPage(t, "README.md")
	pages, err := filepath.Glob(filepath.Join(harness.Root(), "docs", "*.md"))
	harness.Must(t, err)
	for _, page := range pages {
		if link := "(docs/" + filepath.Base(page) + ")"; !strings.Contains(readme, link) {
			t.Errorf("the README has no link %s", link)
		}
	}
	for _, link := range regexp.MustCompile(`\]\(([^)#:]+)[)#]`).FindAllStringSubmatch(readme, -1) {
		if _, err := os.Stat(filepath.Join(harness.Root(), link[1])); err != nil {
			t.Errorf("a link of the README is broken: %v", err)
		}
	}
}
