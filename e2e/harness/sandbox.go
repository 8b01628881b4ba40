package harness

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// A Sandbox is a user with an empty home, who works in a folder and has gatekeeper on the PATH.
type Sandbox struct {
	T     testing.TB
	Home  string // HOME
	State string // GATEKEEPER_HOME
	Work  string // the working directory
	Env   []string
}

// New returns a Sandbox that lasts as long as the test.
func New(t testing.TB) *Sandbox {
	t.Helper()
	root, err := filepath.EvalSymlinks(t.TempDir())
	Must(t, err)
	s := &Sandbox{T: t, Home: filepath.Join(root, "home"), State: filepath.Join(root, "state"), Work: filepath.Join(root, "work")}
	Must(t, errors.Join(os.Mkdir(s.Home, 0o700), os.Mkdir(s.Work, 0o700)))
	s.Env = []string{
		"HOME=" + s.Home, "GATEKEEPER_HOME=" + s.State,
		"PATH=" + filepath.Dir(Binary(t)) + string(os.PathListSeparator) + os.Getenv("PATH"),
	}
	return s
}

// Write writes a file in the working directory, and returns its path.
func (s *Sandbox) Write(name, text string) string {
	s.T.Helper()
	path := filepath.Join(s.Work, name)
	Must(s.T, os.MkdirAll(filepath.Dir(path), 0o755))
	Must(s.T, os.WriteFile(path, []byte(text), 0o644))
	return path
}

// Exists reports whether the working directory has a file.
func (s *Sandbox) Exists(name string) bool {
	_, err := os.Lstat(filepath.Join(s.Work, name))
	return err == nil
}

// Command returns a gatekeeper command that is not started. It is killed when the test ends.
func (s *Sandbox) Command(args ...string) *exec.Cmd { return s.Program(Binary(s.T), args...) }

// Program is like Command for another program.
func (s *Sandbox) Program(name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(s.T.Context(), name, args...)
	cmd.Dir, cmd.Env, cmd.WaitDelay = s.Work, s.Env, Patience
	return cmd
}

// An Output is what a command left.
type Output struct {
	Stdout, Stderr string
	Code           int
}

// Run runs a gatekeeper command to its end.
func (s *Sandbox) Run(args ...string) Output {
	s.T.Helper()
	var stdout, stderr strings.Builder
	cmd := s.Command(args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		s.T.Fatal(err)
	}
	return Output{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// OK runs a gatekeeper command that must succeed, and returns its standard output.
func (s *Sandbox) OK(args ...string) string {
	s.T.Helper()
	out := s.Run(args...)
	if out.Code != 0 {
		s.T.Fatalf("gatekeeper %q: exit %d\n%s%s", args, out.Code, out.Stdout, out.Stderr)
	}
	return out.Stdout
}

// A Request is an entry of `pending --json`.
type Request struct {
	ID, Run, Tool string
	Args          json.RawMessage
}

// Pending waits until exactly n calls are held, and returns them.
func (s *Sandbox) Pending(n int) (list []Request) {
	s.T.Helper()
	Eventually(s.T, "the calls are pending", func() bool {
		Must(s.T, json.Unmarshal([]byte(s.OK("pending", "--json")), &list))
		return len(list) == n
	})
	return list
}

// A Record is the part of a journal's record that tests look at most. Line is all of it.
type Record struct {
	Type string
	Call struct {
		Server, Tool, Verdict string
		Findings              []struct{ Effect, Rule string }
	}
	Result struct{ Status string }
	Line   string `json:"-"`
}

// Records returns a run's records of some type, or all for "".
func (s *Sandbox) Records(run, ofType string) (records []Record) {
	s.T.Helper()
	for line := range strings.Lines(s.OK("log", run, "--json")) {
		r := Record{Line: line}
		if Must(s.T, json.Unmarshal([]byte(line), &r)); ofType == "" || r.Type == ofType {
			records = append(records, r)
		}
	}
	return records
}

// A Buffer collects a running process's output.
type Buffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *Buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}

// Await waits until the output holds each part. What a running process has
// written may still be in its pipe when its reply arrives by another way.
func (b *Buffer) Await(t testing.TB, parts ...string) {
	t.Helper()
	for _, part := range parts {
		Eventually(t, fmt.Sprintf("the output has %q", part), func() bool { return strings.Contains(b.String(), part) })
	}
}
