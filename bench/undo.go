package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

const projectFiles = 20_000

// A project is a repository in which calls are made through the hook.
type project struct {
	*lab
	root string
	err  error // the first
}

func (p *project) file(n int) string {
	return filepath.Join(p.root, fmt.Sprint("pkg", n/1000), fmt.Sprint("sub", n/20), fmt.Sprint("file", n, ".go"))
}

func (p *project) write(n, edition int) {
	text := strings.Repeat(fmt.Sprintf("const name%d = %d\n", n, edition), 100)
	p.err = errors.Join(p.err, os.MkdirAll(filepath.Dir(p.file(n)), 0o755), os.WriteFile(p.file(n), []byte(text), 0o644))
}

// timed returns milliseconds.
func (p *project) timed(stdin string, argv ...string) float64 {
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Dir, cmd.Stdin = p.root, strings.NewReader(stdin)
	cmd.Env = append(os.Environ(), "GIT_CONFIG_GLOBAL="+os.DevNull, "GIT_CONFIG_NOSYSTEM=1")
	began := time.Now()
	if out, err := cmd.CombinedOutput(); p.err == nil && (err != nil || stdin != "" && len(out) > 0) {
		p.err = fmt.Errorf("%s did not just pass: %s (%w)", argv[:2], out, err)
	}
	return time.Since(began).Seconds() * 1e3
}

func (p *project) hook(config, event string, n int) float64 {
	const format = `{"session_id":%q,"cwd":%q,"hook_event_name":%q,"tool_name":"Bash","tool_input":{"command":"python3 edit.py"},"tool_use_id":"toolu_%d","tool_response":{}}`
	return p.timed(fmt.Sprintf(format, filepath.Base(config), p.root, event, n), p.gatekeeper, "hook", "claude", "--config", config)
}

func (p *project) stored() (size int64) {
	p.err = errors.Join(p.err, filepath.WalkDir(filepath.Join(p.state(), "checkpoints"), func(_ string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() {
			return err
		}
		info, err := d.Info()
		if err == nil {
			size += info.Size()
		}
		return err
	}))
	return size
}

// undo compares a hook that makes a checkpoint with git status, where three files have changed since the last.
func (l *lab) undo(s *scorer) error {
	p := &project{lab: l, root: filepath.Join(l.dir, "project")}
	for n := range projectFiles {
		p.write(n, 0)
	}
	p.timed("", "git", "init", "-q")
	p.timed("", "git", "add", ".")
	p.timed("", "git", "-c", "user.name=bench", "-c", "user.email=", "-c", "gc.auto=0", "commit", "-qm", "files")
	on, errOn := l.config("undo-on", "undo: on\n")
	off, errOff := l.config("undo-off", "undo: off\n")
	first := p.hook(on, "PreToolUse", 0)
	p.hook(on, "PostToolUse", 0)
	time.Sleep(time.Second)              // git reads each file that is as new as its index
	p.timed("", "git", "status", "-uno") // and then notes that it need not
	before, calls := p.stored(), 5*l.rounds
	var status, hooks, ends, bare, ratios []float64
	for n := 1; n <= calls; n++ {
		edit := func(from int) {
			for i := range 3 {
				p.write((from+6*n+i)*97%projectFiles, n)
			}
		}
		edit(0)
		git, with := p.timed("", "git", "status", "--porcelain"), p.hook(on, "PreToolUse", n)
		edit(3)
		status, hooks, ratios = append(status, git), append(hooks, with), append(ratios, with/git)
		ends, bare = append(ends, p.hook(on, "PostToolUse", n)), append(bare, p.hook(off, "PreToolUse", n))
		p.hook(off, "PostToolUse", n)
	}
	changed, err := os.Stat(p.file(projectFiles / 2))
	grown := p.stored() - before
	if err := errors.Join(p.err, errOn, errOff, err); err != nil {
		return err
	}
	const speed, room = "hook with a checkpoint, against git status", "bytes stored, against bytes changed"
	ratio, growth := median(ratios), float64(grown)/float64(int64(6*calls)*changed.Size())
	fmt.Printf("%-44s %6.1f ms\n%-44s %6.1f ms\n", "git status, 20,000 files", median(status), "hook without undo", median(bare))
	fmt.Printf("%-44s %6.2f  %s (%.1f ms; %.1f ms after the call)\n", speed, ratio, s.score(speed, ratio, target{must: 3}), median(hooks), median(ends))
	fmt.Printf("%-44s %6.2f  %s\n", room, growth, s.score(room, growth, target{must: 2}))
	fmt.Printf("%-44s %6.1f s\n", "the first checkpoint", first/1e3)
	return nil
}
