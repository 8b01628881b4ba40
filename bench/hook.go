package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

const readingCommand = `cd src && git status --short | head -5 && grep -rn TODO .`

// A hookSubject is a program that an agent would start for each event.
type hookSubject struct {
	name    string
	argv    []string
	command string // of the call that it judges; empty if it takes no event
	run     string // empty for a new one every few calls
	times   []float64
}

// hook compares a hook's process with the bare start of the program, with the first release's hook, and with a peer's.
func (l *lab) hook(s *scorer, released, peer string) error {
	if _, err := l.measure(l.guarded("Gatekeeper", "--run", "long"), shape{false, 200, 16}, 100_000, time.Hour); err != nil {
		return err
	}
	project, starter, empty := filepath.Join(l.dir, "hooked"), filepath.Join(l.dir, "starter.yaml"), filepath.Join(l.dir, "empty.exe")
	source := filepath.Join(l.dir, "empty.go")
	err := errors.Join(
		os.MkdirAll(filepath.Join(project, "src"), 0o700), exec.Command("git", "init", project).Run(),
		exec.Command(l.gatekeeper, "policy", "init", starter).Run(),
		os.WriteFile(source, []byte("package main\n\nfunc main() {}\n"), 0o600), exec.Command("go", "build", "-o", empty, source).Run(),
	)
	if err != nil {
		return fmt.Errorf("setting up a project: %w", err)
	}
	program, err := l.copyOf(l.gatekeeper, "new")
	if err == nil && released != "" {
		released, err = l.copyOf(released, "released")
	}
	if err != nil {
		return err
	}
	var (
		floor   = &hookSubject{name: "an empty Go program", argv: []string{empty}}
		version = &hookSubject{name: "gatekeeper version", argv: []string{program, "version"}}
		shell   = &hookSubject{name: "the hook on a shell call", argv: []string{program, "hook", "claude"}, command: shellCommand}
		long    = &hookSubject{name: "the same after 100,000 calls", argv: shell.argv, command: shellCommand, run: "long"}
		reading = &hookSubject{name: "the starter policy on a reading command", argv: []string{program, "hook", "claude", "--config", starter}, command: readingCommand}
		old     = &hookSubject{name: "the first release on a shell call", argv: []string{released, "hook", "claude"}, command: shellCommand}
	)
	subjects := []*hookSubject{floor, version, shell, long, reading}
	if released != "" {
		subjects = append(subjects, old)
	}
	if peer != "" {
		subjects = append(subjects, &hookSubject{name: "the peer on a shell call", argv: strings.Fields(peer), command: shellCommand})
	}
	for n := range 20 * l.rounds {
		for turn := range subjects {
			i := (n + turn) % len(subjects)
			if err := subjects[i].call(project, fmt.Sprint("new-", i, "-", n/5), n); err != nil {
				return err
			}
		}
	}
	for _, subject := range subjects {
		fmt.Printf("%-44s %6.1f ms\n", subject.name, median(subject.times))
	}
	for _, row := range []struct {
		name        string
		of, against *hookSubject
		target
	}{
		{"hook on a shell call, against version", shell, version, target{must: 1.5}},
		{"hook after 100,000 calls, against a new run", long, shell, target{must: 1.3}},
		{"hook on a shell call, against the release", shell, old, target{must: 0.65, goal: 0.25}},
		{"starter policy, reading, against the release", reading, old, target{must: 0.85, goal: 0.35}},
	} {
		var ratios []float64
		for i, against := range row.against.times {
			ratios = append(ratios, row.of.times[i]/against)
		}
		if ratios == nil {
			fmt.Printf("%-44s is measured only with -released PROGRAM\n", row.name)
			continue
		}
		fmt.Printf("%-44s %6.2f  %s\n", row.name, median(ratios), s.score(row.name, median(ratios), row.target))
	}
	return nil
}

// copyOf returns a fresh copy of a program. How its file came into the page cache
// changes a program's start by a fifth, so those that are compared come the same way.
func (l *lab) copyOf(program, name string) (string, error) {
	data, err := os.ReadFile(program)
	if err != nil {
		return "", err
	}
	name = filepath.Join(l.dir, name+".exe")
	return name, os.WriteFile(name, data, 0o700)
}

// call times the event before a call. It also ends the call, as a session would, so that calls in flight do not pile up.
func (h *hookSubject) call(project, run string, n int) error {
	if h.run != "" {
		run = h.run
	}
	start := func(event, more string) error {
		cmd := exec.Command(h.argv[0], h.argv[1:]...)
		cmd.Dir, cmd.Env = project, append(os.Environ(), "HOME="+filepath.Dir(project)) // a peer keeps a log there
		cmd.Stdin = strings.NewReader(fmt.Sprintf(`{"session_id":%q,"cwd":%q,"hook_event_name":%q,"tool_name":"Bash","tool_input":{"command":%q},"tool_use_id":"toolu_%d"%s}`,
			run, project, event, h.command, n, more))
		if out, err := cmd.CombinedOutput(); err != nil || h.command != "" && len(out) > 0 {
			return fmt.Errorf("%s did not just pass: %s (%w)", h.name, out, err)
		}
		return nil
	}
	began := time.Now()
	err := start("PreToolUse", "")
	h.times = append(h.times, time.Since(began).Seconds()*1e3)
	if err != nil || h.command == "" {
		return err
	}
	return start("PostToolUse", `,"tool_response":{"stdout":"ok"}`)
}
