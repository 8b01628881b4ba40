package rego

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/topdown"

	"github.com/gatekeeper/gatekeeper/internal/secrets"
)

const (
	ruleTimeLimit = time.Second
	maxFindings   = 16   // of one rule on one call
	maxMessage    = 1024 // bytes
	maxRuleID     = 128  // bytes

	// findingVar is bound to each value that a rule yields.
	findingVar = ast.Var("__finding__")
)

var (
	errMalformed = errors.New(`it gave a value that is neither a message nor {"rule": ..., "message": ...}`)
	errTimeLimit = errors.New("it ran past its time limit")
	errCancelled = errors.New("the call was cancelled")
)

func (p *pack) judge(ctx context.Context, in *Input) ([]Finding, error) {
	var live []int
	for i := range p.rules {
		if p.rules[i].guard.passes(in) {
			live = append(live, i)
		}
	}
	if len(live) == 0 {
		return nil, nil
	}
	doc := p.document(in)
	need := p.reads.at("args")
	if need == nil {
		return p.evaluate(ctx, live, doc), nil
	}
	args := projection{literals: p.literals}
	put(doc, "args", args.document(in.Args, need))
	if args.err != nil {
		return nil, args.err
	}
	findings := p.evaluate(ctx, live, doc)
	if args.differs {
		args.respell = true
		doc = p.document(in)
		put(doc, "args", args.document(in.Args, need))
		findings = append(findings, p.evaluate(ctx, live, doc)...)
	}
	return findings, nil
}

// evaluate runs each rule on its own, so that a failure has a name.
func (p *pack) evaluate(ctx context.Context, live []int, doc ast.Object) (findings []Finding) {
	input := ast.NewTerm(doc)
	for _, i := range live {
		found, err := p.run(ctx, i, input)
		if err == nil {
			findings = append(findings, found...)
			continue
		}
		r := &p.rules[i]
		findings = append(findings, Finding{"deny", p.ruleID(r.id), fmt.Sprintf(
			"The rule at %s:%d could not judge this call: %v. The call is refused until the rule can judge it.",
			filepath.Base(r.file), r.line, err)})
		if errors.Is(err, errTimeLimit) || errors.Is(err, errCancelled) {
			break
		}
	}
	return findings
}

// run evaluates one rule. Its errors hold no text from the input, though OPA's may.
func (p *pack) run(ctx context.Context, i int, input *ast.Term) (findings []Finding, err error) {
	defer func() {
		if recover() != nil {
			findings, err = nil, errors.New("the evaluator failed")
		}
	}()
	prog, err := p.program()
	if err != nil {
		return nil, err
	}
	txn, err := prog.store.NewTransaction(ctx)
	if err != nil {
		return nil, err
	}
	defer prog.store.Abort(ctx, txn)

	limit := &deadline{ctx: ctx, start: time.Now(), limit: p.timeLimit}
	values := ast.NewSet()
	err = topdown.NewQuery(prog.queries[i]).
		WithCompiler(prog.compiler).WithStore(prog.store).WithTransaction(txn).WithInput(input).
		WithCancel(limit).WithTime(limit.start).WithMetrics(metrics.NoOp()).WithStrictBuiltinErrors(true).
		Iter(ctx, func(result topdown.QueryResult) error {
			values.Add(result[findingVar])
			return nil
		})
	var failure *topdown.Error
	switch {
	case err == nil:
	case ctx.Err() != nil:
		return nil, errCancelled
	case limit.Cancelled():
		return nil, errTimeLimit
	case errors.As(err, &failure) && failure.Location != nil:
		return nil, fmt.Errorf("%s at %s:%d", failure.Code, filepath.Base(failure.Location.File), failure.Location.Row)
	default:
		return nil, errors.New("the evaluation failed")
	}
	for n, v := range values.Slice() {
		id, message, ok := findingOf(v.Value, p.rules[i].id)
		if !ok {
			return nil, errMalformed
		}
		if n < maxFindings {
			findings = append(findings, Finding{p.rules[i].effect, p.ruleID(tidy(id, maxRuleID)), tidy(message, maxMessage)})
		}
	}
	return findings, nil
}

func (p *pack) ruleID(id string) string { return p.Name + "@" + p.Version + ":" + id }

// findingOf reads what a rule yielded: a message, or an object with its rule's id too.
func findingOf(v ast.Value, defaultID string) (id, message string, ok bool) {
	switch v := v.(type) {
	case ast.String:
		return defaultID, string(v), true
	case ast.Object:
		id, hasID := stringMember(v, "rule")
		message, hasMessage := stringMember(v, "message")
		return id, message, hasID && hasMessage && id != ""
	}
	return "", "", false
}

func stringMember(obj ast.Object, key string) (string, bool) {
	t := obj.Get(ast.StringTerm(key))
	if t == nil {
		return "", false
	}
	s, ok := t.Value.(ast.String)
	return string(s), ok
}

// tidy makes a rule's text fit for the journal and a terminal.
func tidy(s string, limit int) string {
	s = secrets.Mask(s)
	if len(s) > limit {
		s = strings.ToValidUTF8(s[:limit], "") + "…"
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, s)
}

// A deadline stops an evaluation. OPA polls it, so it needs no timer.
type deadline struct {
	ctx   context.Context
	start time.Time
	limit time.Duration
}

func (d *deadline) Cancel() {}

func (d *deadline) Cancelled() bool { return time.Since(d.start) > d.limit || d.ctx.Err() != nil }

// queryOf turns a compiled rule into a query that binds findingVar.
func queryOf(r *ast.Rule) ast.Body {
	body := slices.Clone(r.Body)
	body.Append(ast.Equality.Expr(ast.NewTerm(findingVar), r.Head.Key))
	return body
}
