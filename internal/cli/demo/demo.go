// Package demo shows Gatekeeper at work, in a temporary folder: a client
// calls a server through the real proxy. It fails if any step does not do
// what its story says.
package demo

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	run    = "demo"
	todo   = "Fix the login page."
	config = `packs: [baseline, careful, ./team.rego]
undo: on
record: {content: heads}
`
	pack = `package team

deny contains {"rule": "frozen", "message": "The release notes are frozen."} if {
	input.tool == "write_note"
	input.args.name == "release.txt"
}
`
)

type demo struct {
	program, dir string
	out          io.Writer
	agent        *client
}

// Run plays the demo. program is the gatekeeper binary, whose "demo server" calls [Serve].
func Run(ctx context.Context, program string, out io.Writer) error {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	dir, err := os.MkdirTemp("", "gatekeeper-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	d := &demo{program: program, dir: dir, out: out}
	defer d.disconnect() //nolint:errcheck // after a failure, which is what gets reported
	for i, step := range []struct {
		title string
		play  func(context.Context) error
	}{
		{"An agent connects to a notes server through Gatekeeper, under this policy", d.connect},
		{"It wipes a file. Nobody is asked, as undo brings it back", d.undone},
		{"It tries to drop a database. That cannot be undone, so it is held", d.held},
		{"A Rego rule of your own denies a call by its arguments, and the model is told why", d.denied},
		{"The agent leaves. The journal has each call and each decision", d.journal},
		{"The same records, as OpenTelemetry spans", d.spans},
		{"The witness bundle verifies, and a tampered copy does not", d.verify},
	} {
		fmt.Fprintf(out, "%d. %s\n", i+1, step.title)
		if err := step.play(ctx); err != nil {
			return fmt.Errorf("step %d of the demo failed: %w", i+1, err)
		}
		fmt.Fprintln(out)
	}
	fmt.Fprintln(out, "To guard your own agent, run `gatekeeper policy init` and then `gatekeeper install CLIENT`.")
	return nil
}

func (d *demo) project() string { return filepath.Join(d.dir, "project") }

func (d *demo) show(text string) {
	for line := range strings.Lines(strings.TrimSpace(text) + "\n") {
		fmt.Fprint(d.out, "   ", strings.ReplaceAll(line, d.dir+string(filepath.Separator), ""))
	}
}

// command keeps the user's own state, config and collector out of the demo.
func (d *demo) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, d.program, args...)
	cmd.Dir = d.project()
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "GATEKEEPER_") || strings.HasPrefix(entry, "OTEL_")
	}), "GATEKEEPER_HOME="+filepath.Join(d.dir, "state"), "GATEKEEPER_CONFIG="+filepath.Join(d.dir, "policy.yaml"))
	return cmd
}

// typed shows a gatekeeper command with its output, and checks its exit code.
func (d *demo) typed(ctx context.Context, code int, args ...string) error {
	cmd := d.command(ctx, args...)
	output, err := cmd.CombinedOutput()
	d.show("$ gatekeeper " + strings.Join(args, " ") + "\n" + string(output))
	if cmd.ProcessState.ExitCode() != code {
		return errors.Join(fmt.Errorf("`gatekeeper %s` should exit with %d", args[0], code), err)
	}
	return nil
}

func (d *demo) connect(ctx context.Context) (err error) {
	if err := os.Mkdir(d.project(), 0o700); err != nil {
		return err
	}
	for name, text := range map[string]string{"policy.yaml": config, "team.rego": pack, "project/todo.txt": todo, "project/" + database: "3 orders"} {
		if err := os.WriteFile(filepath.Join(d.dir, name), []byte(text), 0o600); err != nil {
			return err
		}
	}
	d.show(config)
	d.agent, err = dial(d.command(ctx, "run", "--run", run, "--name", "notes", "--", d.program, "demo", "server"))
	return err
}

func (d *demo) disconnect() (err error) {
	if d.agent != nil {
		err, d.agent = d.agent.close(), nil
	}
	return err
}

// start sends a call. The function that it returns shows the result, and checks it.
func (d *demo) start(tool, args string) (finish func(refused bool) error) {
	d.show("agent> " + tool + " " + args)
	var result toolResult
	done, agent := make(chan error, 1), d.agent
	go func() {
		var err error
		result, err = agent.ask("tools/call", fmt.Sprintf(`{"name":%q,"arguments":%s}`, tool, args))
		done <- err
	}()
	return func(refused bool) error {
		if err := <-done; err != nil {
			return err
		}
		for _, content := range result.Content {
			d.show("result> " + strings.ReplaceAll(content.Text, ". ", ".\n        "))
		}
		if result.IsError != refused {
			return fmt.Errorf("the result's isError should be %t", refused)
		}
		return nil
	}
}

func (d *demo) wantNote(name string, exists bool) error {
	if _, err := os.Stat(filepath.Join(d.project(), name)); (err == nil) != exists {
		return fmt.Errorf("whether %s exists should be %t", name, exists)
	}
	if exists {
		d.show("(" + name + " is still there)")
	} else {
		d.show("(" + name + " does not exist)")
	}
	return nil
}

func (d *demo) undone(ctx context.Context) error {
	if err := d.start("write_note", `{"name":"todo.txt","text":""}`)(false); err != nil {
		return err
	}
	if err := errors.Join(d.wantTodo(""), d.typed(ctx, 0, "undo"), d.wantTodo(todo)); err != nil {
		return err
	}
	return d.start("read_note", `{"name":"todo.txt"}`)(false)
}

func (d *demo) wantTodo(want string) error {
	text, err := os.ReadFile(filepath.Join(d.project(), "todo.txt"))
	if err != nil || string(text) != want {
		return errors.Join(fmt.Errorf("todo.txt should hold %q", want), err)
	}
	d.show(fmt.Sprintf("(todo.txt has %d bytes)", len(text)))
	return nil
}

func (d *demo) denied(context.Context) error {
	return errors.Join(d.start("write_note", `{"name":"release.txt","text":"v2"}`)(true), d.wantNote("release.txt", false))
}

func (d *demo) held(ctx context.Context) error {
	finish := d.start("run_sql", `{"sql":"DROP DATABASE shop"}`)
	var requests []struct{ ID string }
	for len(requests) == 0 {
		output, err := d.command(ctx, "pending", "--json").Output()
		if err := errors.Join(err, json.Unmarshal(output, &requests)); err != nil {
			return err
		}
	}
	if err := errors.Join(d.typed(ctx, 0, "pending"), d.typed(ctx, 0, "deny", requests[0].ID[:8])); err != nil {
		return err
	}
	return errors.Join(finish(true), d.wantNote(database, true))
}

func (d *demo) journal(ctx context.Context) error {
	return errors.Join(d.disconnect(), d.typed(ctx, 0, "log", run))
}

func (d *demo) verify(ctx context.Context) error {
	if err := d.typed(ctx, 0, "verify", run, "--require-sealed"); err != nil {
		return err
	}
	bundle, err := os.ReadFile(filepath.Join(d.dir, "state", recorder.RunFile(run, recorder.BundleName(1))))
	if err != nil {
		return err
	}
	const outcomeOffset = 0x28
	bundle[outcomeOffset] = 0
	d.show("(one byte of a copy is changed, so that it claims a solved task)")
	return errors.Join(os.WriteFile(filepath.Join(d.project(), "tampered.rvww"), bundle, 0o600), d.typed(ctx, 1, "verify", "tampered.rvww"))
}
