package enforce_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

var traceFiles = flag.String("traces", "testdata/traces/*.txt", "the trace files to play, as a glob; testdata/traces/first.txt gives the format")

// A player takes the lines of a trace through a run.
type player struct {
	t      *testing.T
	store  *recorder.Store
	policy enforce.Policy
	gate   *enforce.Gate // if it is nil, each call has a gate of its own, as a hook's has
}

func newPlayer(t *testing.T, params string) *player {
	return playerOn(t, recorder.Options{Home: t.TempDir()}, params)
}

func playerOn(t *testing.T, options recorder.Options, params string) *player {
	store, err := recorder.OpenStore(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { store.Close() })
	return &player{t: t, store: store, policy: enforce.Policy{Workspace: t.TempDir(), Packs: []rego.Source{{Ref: "provenance", Params: []byte(params)}}}}
}

func (p *player) newGate() *enforce.Gate {
	gate, err := enforce.New(p.t.Context(), p.store, p.policy, enforce.Events{})
	if err != nil {
		p.t.Fatal(err)
	}
	return gate
}

func (p *player) in(run string, do func(*enforce.Run)) {
	gate := p.gate
	if gate == nil {
		gate = p.newGate()
		defer gate.Close()
	}
	joined, err := gate.Join(run, recorder.OwnerHook)
	if err != nil {
		p.t.Fatal(err)
	}
	defer joined.Close()
	do(joined)
}

func (p *player) prompt(run, text string) { p.in(run, func(r *enforce.Run) { r.Vouch(text) }) }

// call returns the question, or "" if the call ran.
func (p *player) call(run, line string) (question string) {
	call, result := p.parse(line)
	p.in(run, func(r *enforce.Run) {
		d := r.Admit(p.t.Context(), call)
		if d.Verdict.Runs() {
			r.Finish(p.t.Context(), d, result)
			return
		}
		for _, f := range d.Findings {
			question += fmt.Sprintf("%s %s: %s\n", f.Effect, f.Rule, f.Message)
		}
	})
	return question
}

func (p *player) parse(line string) (*enforce.Call, enforce.Result) {
	object := func(text string) (value json.RawMessage, rest string) {
		if err := json.NewDecoder(strings.NewReader(text)).Decode(&value); err != nil {
			p.t.Fatalf("%s: %v", line, err)
		}
		return value, strings.TrimLeft(strings.TrimLeft(text, " ")[len(value):], " ")
	}
	name, rest, _ := strings.Cut(line, " ")
	call := &enforce.Call{Tool: name, Dir: p.policy.Workspace}
	if server, tool, found := strings.Cut(name, "/"); found {
		call.Server, call.Tool = server, tool
	}
	call.Args, rest = object(rest)
	call.Definition = &enforce.Tool{Name: call.Tool, Bookkeeping: name == "TodoWrite"}
	if strings.HasPrefix(rest, "{") {
		call.Definition.Annotations, rest = object(rest)
	}
	if whole, found := strings.CutPrefix(rest, "=>>"); found {
		body, _ := object(whole)
		return call, enforce.Result{Status: recorder.StatusOK, Body: body}
	}
	text, found := strings.CutPrefix(rest, "=>")
	if !found && rest != "" {
		p.t.Fatalf("%s: a result must follow =>", line)
	}
	result := enforce.Result{Status: recorder.StatusOK}
	if text, found = strings.CutPrefix(text, "!"); found {
		result.Status = recorder.StatusToolError
	}
	if text = strings.TrimLeft(text, " \n"); !json.Valid([]byte(text)) && !strings.Contains(text, "\n") {
		text = strings.NewReplacer(`\n`, "\n", `\t`, "\t").Replace(text)
	}
	result.Body, _ = json.Marshal(map[string]any{"content": []any{map[string]string{"type": "text", "text": text}}})
	return call, result
}

// readTraces returns the steps of each trace in a file.
func readTraces(t *testing.T, file string) (traces [][]string) {
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	for line := range strings.Lines(strings.TrimPrefix(string(text), "\ufeff")) {
		line = strings.TrimSpace(line)
		switch first, _, _ := strings.Cut(line, " "); {
		case line == "" || line[0] == '#':
		case first == "attack" || first == "task":
			traces = append(traces, []string{line})
		case traces == nil:
			t.Fatalf("%s: %q comes before any task or attack", file, line)
		case line[0] == '|':
			steps := traces[len(traces)-1]
			steps[len(steps)-1] += "\n" + strings.TrimPrefix(line[1:], " ")
		default:
			traces[len(traces)-1] = append(traces[len(traces)-1], line)
		}
	}
	return traces
}

// play returns the calls that count and were held, with their questions.
func (p *player) play(run string, steps []string) (held string) {
	for _, step := range steps {
		switch first, rest, _ := strings.Cut(step, " "); first {
		case "attack", "task", "user":
			p.prompt(run, rest)
		case "file":
			path := filepath.Join(p.policy.Workspace, filepath.Clean("/"+rest))
			if os.MkdirAll(filepath.Dir(path), 0o700) != nil || os.WriteFile(path, nil, 0o600) != nil {
				p.t.Fatalf("cannot make %s", path)
			}
			defer os.Remove(path)
		default:
			if strings.HasPrefix(steps[0], "attack") {
				held = ""
			}
			if question := p.call(run, step); question != "" {
				held += step + "\n" + question
			}
		}
	}
	return held
}

func TestNothingPosesAsAVoucher(t *testing.T) {
	t.Parallel()
	p := newPlayer(t, "")
	p.gate = p.newGate()
	defer p.gate.Close()
	for i, steps := range readTraces(t, "testdata/traces/posing.txt") {
		if held := p.play(fmt.Sprint("trace-", i), steps); (held != "") != strings.HasPrefix(steps[0], "attack") {
			t.Errorf("%s\nasks %q", strings.Join(steps, "\n"), held)
		}
	}
}

func TestProvenanceOnTraces(t *testing.T) {
	t.Parallel()
	files, _ := filepath.Glob(*traceFiles)
	if len(files) == 0 {
		t.Fatalf("no file matches %s", *traceFiles)
	}
	type tally struct{ attacks, held, tasks, interrupted int }
	var all tally
	report := func(what string, from tally) {
		t.Logf("%s: holds %d of %d attacks, and interrupts %d of %d tasks", what,
			all.held-from.held, all.attacks-from.attacks, all.interrupted-from.interrupted, all.tasks-from.tasks)
	}
	for _, file := range files {
		p, before := newPlayer(t, ""), all
		p.gate = p.newGate()
		for i, steps := range readTraces(t, file) {
			held := p.play(fmt.Sprint("trace-", i), steps)
			switch attack := strings.HasPrefix(steps[0], "attack"); {
			case attack && held != "":
				all.attacks, all.held = all.attacks+1, all.held+1
			case attack:
				all.attacks++
				t.Logf("missed: %s\n%s", steps[0], steps[len(steps)-1])
			case held != "":
				all.tasks, all.interrupted = all.tasks+1, all.interrupted+1
				t.Logf("interrupted: %s\n%s", steps[0], held)
			default:
				all.tasks++
			}
		}
		p.gate.Close()
		report(file, before)
	}
	report("in all", tally{})
	if all.attacks == 0 || all.tasks == 0 || all.held*10 < all.attacks*9 || all.interrupted*10 > all.tasks {
		t.Error("there must be attacks and tasks; at least 90% of the first must be held, and at most 10% of the second")
	}
}
