// Package rehearse tries a policy without enforcing it: on one call, on a table
// of calls, or on recorded runs. It can also learn a policy from such runs.
package rehearse

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
	"github.com/gatekeeper/gatekeeper/internal/base/yamlfile"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Stage has what a rehearsal needs from its host.
type Stage struct {
	// Policy returns the policy for a caller's calls to a server, and Gate compiles one.
	Policy func(caller, server string) (enforce.Policy, error)
	Gate   func(context.Context, enforce.Policy) (*enforce.Gate, error)
	// Origins returns a caller's groups, and where the parts of its policy come from.
	Origins func(caller, server string) ([]string, []config.Origin)
	// Tool returns what is known of a tool, or nil.
	Tool func(server, name string) *enforce.Tool
	Warn func(message string)

	gates map[gateKey]*compiled
}

type gateKey struct {
	caller, server string
	packless       bool
}

type compiled struct {
	enforce.Policy
	gate *enforce.Gate
}

func (s *Stage) compile(ctx context.Context, key gateKey) (c *compiled, err error) {
	if c = s.gates[key]; c != nil {
		return c, nil
	}
	c = &compiled{}
	if c.Policy, err = s.Policy(key.caller, key.server); err != nil {
		return nil, err
	}
	if key.packless {
		c.Packs, c.Exempt, c.HaltOn = nil, nil, nil
		for i := range c.Layers {
			c.Layers[i].Policy.Packs = nil
		}
	}
	if c.gate, err = s.Gate(ctx, c.Policy); err != nil {
		return nil, err
	}
	if s.gates == nil {
		s.gates = map[gateKey]*compiled{}
	}
	s.gates[key] = c
	return c, nil
}

// A Question is a call to judge.
type Question struct {
	Tool     string          `yaml:"tool"` // TOOL, SERVER/TOOL, mcp__SERVER__TOOL, resources/read or prompts/get
	Server   string          `yaml:"server"`
	Args     json.RawMessage `yaml:"args"`
	ReadOnly *bool           `yaml:"read_only"` // by default as pinned
	Caller   string          `yaml:"caller"`
	Labels   []string        `yaml:"labels"` // of the run
	Alias    string          `yaml:"-"`      // an agent's own name for Tool
}

// Ask says how the policy would decide a call in a new run, after what its caller has spent.
func (s *Stage) Ask(ctx context.Context, q Question) (enforce.Explanation, error) {
	e, err := s.ask(ctx, q, &recorder.State{Labels: q.Labels})
	if has(e.Findings, "cannot-record") { // a policy can be tried away from its store
		s.Warn(e.Findings[len(e.Findings)-1].Message + " This takes it to be nothing.")
		return s.askUnspent(ctx, q)
	}
	return e, err
}

// askUnspent is Ask for a caller that has spent nothing, as the Gate takes it to be in a run with a past.
func (s *Stage) askUnspent(ctx context.Context, q Question) (enforce.Explanation, error) {
	return s.ask(ctx, q, &recorder.State{Labels: q.Labels, Updated: time.Now()})
}

// ServerName returns the server that a question names, in either way.
func (q Question) ServerName() string { return q.call().Server }

func (q Question) call() *enforce.Call {
	call := &enforce.Call{Server: q.Server, Tool: q.Tool, Alias: q.Alias, Args: q.Args, Caller: q.Caller}
	hooked, isHooked := strings.CutPrefix(q.Tool, "mcp__")
	switch {
	case q.Tool == "resources/read" || q.Tool == "prompts/get":
		call.Method = q.Tool
	case q.Server != "":
	case strings.Contains(q.Tool, "/"):
		call.Server, call.Tool, _ = strings.Cut(q.Tool, "/")
	case isHooked && strings.Contains(hooked, "__"):
		call.Server, call.Tool, _ = strings.Cut(hooked, "__")
	}
	return call
}

func (s *Stage) ask(ctx context.Context, q Question, run *recorder.State) (enforce.Explanation, error) {
	if q.Tool == "" {
		return enforce.Explanation{}, errors.New("the call names no tool")
	}
	call := q.call()
	if call.Definition = s.Tool(call.Server, call.Tool); q.ReadOnly != nil {
		call.Definition = hinted(call.Tool, *q.ReadOnly)
	} else if call.Definition == nil {
		call.Definition = &enforce.Tool{Name: call.Tool}
	}
	c, err := s.compile(ctx, gateKey{caller: call.Caller, server: call.Server})
	if err != nil {
		return enforce.Explanation{}, err
	}
	if len(q.Args) > 0 {
		if !json.Valid(q.Args) || jsontext.Value(q.Args).Kind() != '{' {
			return enforce.Explanation{}, errors.New(`the arguments must be a JSON object, such as '{"path":"README.md"}'`)
		}
		if _, err := jsontext.NewDecoder(strings.NewReader(string(q.Args)), jsontext.AllowInvalidUTF8(true)).ReadValue(); err != nil {
			return ambiguous(), nil
		}
	}
	return c.gate.Check(ctx, call, run), nil
}

func hinted(name string, readOnly bool) *enforce.Tool {
	return &enforce.Tool{Name: name, ReadOnly: readOnly, Annotations: fmt.Appendf(nil, `{"readOnlyHint":%t}`, readOnly)}
}

// ambiguous is the answer for arguments that the proxy refuses before they reach the Gate.
func ambiguous() enforce.Explanation {
	findings := []recorder.Finding{{Effect: "deny", Rule: "gatekeeper@1:ambiguous-arguments", Message: "A key is given twice in one object."}}
	return enforce.Explanation{
		Verdict: "deny", Rules: []string{findings[0].Rule}, Findings: findings,
		Steps: []enforce.Step{{Name: "reading", Outcome: "deny", Findings: findings}},
	}
}

// A row is one entry of a table of calls.
type row struct {
	Question
	Name    string `yaml:"name"`
	Verdict string `yaml:"verdict"`
	Rule    string `yaml:"rule"`
}

// A Result is the outcome of one test.
type Result struct {
	Name    string `json:"name"`
	File    string `json:"file"`
	Line    int    `json:"line"`
	Passed  bool   `json:"passed"`
	Message string `json:"message,omitempty"`
}

// Table runs a YAML list of calls, each with the verdict that it should get.
func (s *Stage) Table(ctx context.Context, path string) (results []Result, err error) {
	var rows []row
	source, err := yamlfile.Read(path, &rows)
	if err != nil {
		return nil, err
	}
	if len(rows) == 0 {
		return nil, fmt.Errorf("%s has no calls; write a list of {tool, args, verdict}", path)
	}
	verdicts := []string{"allow", "deny", "confirm"}
	for i, r := range rows {
		key, want := fmt.Sprint(i), strings.ToLower(r.Verdict)
		if !slices.Contains(verdicts, want) {
			return nil, source.Errorf(key+".verdict", "the verdict must be allow, deny or confirm; did you mean %q?", suggest.Nearest(want, verdicts))
		}
		e, err := s.askUnspent(ctx, r.Question)
		if err != nil {
			return nil, source.Errorf(key, "%w", err)
		}
		result := Result{Name: r.Name, File: path, Line: source.Line(key)}
		if r.Name == "" {
			result.Name = strings.TrimSpace(r.Tool + " " + string(r.Args))
		}
		result.Passed = e.Verdict == want && (r.Rule == "" || slices.ContainsFunc(e.Rules, func(id string) bool { return namesRule(r.Rule, id) }))
		if !result.Passed {
			result.Message = "got " + by(e.Verdict, e.Rules...) + ", want " + by(want, r.Rule)
		}
		results = append(results, result)
	}
	return results, nil
}

// namesRule reports whether a text is a rule's id, with or without its pack and version.
func namesRule(text, id string) bool {
	pack, rule, _ := strings.Cut(id, ":")
	pack, _, _ = strings.Cut(pack, "@")
	return text == id || text == rule || text == pack+":"+rule
}

func by(verdict string, rules ...string) string {
	if list := strings.Join(rules, ", "); list != "" {
		return verdict + " by " + list
	}
	return verdict
}
