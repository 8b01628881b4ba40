package lint

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// An input is what lint rules see.
type input struct {
	Run        runInput                      `json:"run"`
	Calls      []callInput                   `json:"calls"`
	Violations []recorder.Violation          `json:"violations"`
	Rollbacks  []recorder.Rollback           `json:"rollbacks"`
	Documents  map[string]*evidence.Document `json:"documents"`
	Tests      testsInput                    `json:"tests"`
	Changes    evidence.Changes              `json:"changes"`
	Signals    map[string]string             `json:"signals"`
	Closure    float64                       `json:"closure"`
	Settings   settingsInput                 `json:"settings"`
}

type runInput struct {
	ID              string            `json:"id"`
	Task            string            `json:"task"`
	Mode            string            `json:"mode"`
	Outcome         string            `json:"outcome"`
	Shadow          bool              `json:"shadow"`
	Sealed          bool              `json:"sealed"`
	Whole           bool              `json:"whole"`
	Meta            map[string]string `json:"meta"`
	CostMicros      uint64            `json:"cost_micros"`
	Tokens          uint64            `json:"tokens"`
	Violations      *int              `json:"violations"`
	IntegrityEvents *int              `json:"integrity_events"`
}

type callInput struct {
	Number  int              `json:"number"` // from 1
	Name    string           `json:"name"`
	Server  string           `json:"server"`
	Tool    string           `json:"tool"`
	Verdict recorder.Verdict `json:"verdict"`
	Ran     bool             `json:"ran"`
	Status  recorder.Status  `json:"status"`
	// Args and Facts are null unless the arguments were recorded whole.
	Args       jsontext.Value `json:"args"`
	Facts      *rego.Facts    `json:"facts"`
	ArgsText   string         `json:"args_text"`
	ResultText string         `json:"result_text"`
	// ResultWhole also holds for a call that did not run.
	ResultWhole bool `json:"result_whole"`
}

type testsInput struct {
	evidence.Tests
	Reason string `json:"reason"`
}

type settingsInput struct {
	config.Lint
	Answer string `json:"answer"` // of this task, or ""
}

func (l *Linter) input(ctx context.Context, t *evidence.Task, closure *evidence.ClosureReport) (json.RawMessage, error) {
	d, err := t.Detail()
	if err != nil {
		return nil, err
	}
	tests := t.Tests()
	in := input{
		Run: describe(t, d), Violations: d.Violations, Rollbacks: t.Rollbacks(), Tests: testsInput{tests, tests.Reason()},
		Documents: map[string]*evidence.Document{}, Signals: map[string]string{}, Closure: closure.Closure.Score,
		Settings: settingsInput{Lint: l.settings},
	}
	if in.Changes, err = t.Changes(); err != nil {
		return nil, err
	}
	for _, name := range []string{t.Run(), t.Name()} {
		if answer := strings.TrimSpace(l.settings.Answers[name]); answer != "" {
			in.Settings.Answer = answer
		}
	}
	for _, kind := range []string{"spec", "plan", "diff", "test_log", "postmortem"} {
		in.Documents[kind] = t.Document(kind)
	}
	for name, s := range closure.Completeness.BySignal {
		in.Signals[name] = s.Status
	}
	for i := range d.Calls {
		in.Calls = append(in.Calls, l.call(ctx, i+1, &d.Calls[i], in.Run.Meta["workspace"]))
	}
	// Unlike the standard library, this writes a nil list as [], which rules can count.
	return jsonv2.Marshal(in, jsontext.AllowInvalidUTF8(true))
}

func describe(t *evidence.Task, d *evidence.Detail) runInput {
	run := runInput{
		ID: t.Run(), Task: t.Name(), Mode: t.Mode(), Outcome: t.Outcome().Status,
		Shadow: t.Shadow(), Sealed: t.Sealed(), Whole: t.Whole(), Meta: t.Meta(), IntegrityEvents: t.IntegrityEvents(),
	}
	if run.CostMicros, _, run.Tokens = t.Totals(); !t.Foreign() {
		run.Violations = &d.ViolationCount
	}
	return run
}

func (l *Linter) call(ctx context.Context, number int, c *evidence.Call, dir string) callInput {
	in := callInput{
		Number: number, Name: c.Name, Server: c.Server, Tool: c.Tool, Verdict: c.Verdict, Ran: c.Verdict.Runs(), Status: c.Status,
		ArgsText: textOf(c.Args.Text), ResultWhole: !c.Verdict.Runs() || evidence.Holds(c.Result),
	}
	if c.Result != nil {
		in.ResultText = textOf(c.Result.Text)
	}
	args := jsontext.Value(c.Args.Text)
	if c.Args.Text == "" {
		args = jsontext.Value("{}")
	}
	if evidence.Holds(&c.Args) && args.IsValid() {
		facts := l.parser.Check(ctx, &enforce.Call{Server: c.Server, Tool: c.Tool, Args: json.RawMessage(args), Dir: dir}, nil).Facts
		in.Args, in.Facts = args, &facts
	}
	return in
}

// textOf returns the values in a JSON text, one on a line and without escapes,
// so that a rule can search them. A text that was cut stays as it is.
func textOf(text string) string {
	var root any
	dec := json.NewDecoder(strings.NewReader(text))
	if dec.UseNumber(); dec.Decode(&root) != nil {
		return strings.NewReplacer(`\\`, `\`, `\n`, "\n", `\t`, "\t", `\"`, `"`, `\/`, "/").Replace(text)
	}
	var b strings.Builder
	var walk func(any)
	walk = func(v any) {
		switch v := v.(type) {
		case string:
			b.WriteString(v + "\n")
		case json.Number:
			b.WriteString(v.String() + "\n")
		case []any:
			for _, item := range v {
				walk(item)
			}
		case map[string]any:
			for _, key := range slices.Sorted(maps.Keys(v)) {
				walk(v[key])
			}
		}
	}
	walk(root)
	return b.String()
}
