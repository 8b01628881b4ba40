package rego

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/topdown"
)

const (
	ruleTimeLimit = time.Second
	lintTimeLimit = 30 * time.Second

	// findingVar is bound to each value that a rule yields.
	findingVar = ast.Var("__finding__")
)

var (
	errTimeLimit = errors.New("it ran past its time limit")
	errCancelled = errors.New("the call was cancelled")
)

func timeLimits() [stages]time.Duration {
	return [stages]time.Duration{ruleTimeLimit, ruleTimeLimit, lintTimeLimit}
}

// live returns the rules of a stage whose guards pass.
func (p *pack) live(s stage, in *Input) (live []int) {
	if !p.factless[s] && in.Facts.empty() {
		return nil
	}
	for i := range p.rules {
		if r := &p.rules[i]; stageOf(r.effect) == s && r.guard.passes(in) {
			live = append(live, i)
		}
	}
	return live
}

func (p *pack) judge(ctx context.Context, s stage, in *Input) ([]Finding, error) {
	live := p.live(s, in)
	if len(live) == 0 {
		return nil, nil
	}
	doc := p.document(in, p.reads[s])
	need := p.reads[s].at("args")
	if need == nil {
		return p.recall(ctx, live, in, doc), nil
	}
	args := projection{literals: p.literals[s]}
	named := args.document(in.Args, need)
	put(doc, "args", named)
	if args.err != nil {
		return nil, args.err
	}
	if members, ok := named.(ast.Object); ok && members.Len() == 0 {
		return p.recall(ctx, live, in, doc), nil
	}
	findings, _ := p.evaluate(ctx, live, doc)
	if args.differs {
		args.respell = true
		doc = p.document(in, p.reads[s])
		put(doc, "args", args.document(in.Args, need))
		more, _ := p.evaluate(ctx, live, doc)
		findings = append(findings, more...)
	}
	return findings, nil
}

// recall is evaluate through the memo, for a document that holds no argument.
func (p *pack) recall(ctx context.Context, live []int, in *Input, doc ast.Object) []Finding {
	key := p.memo.key(live, in, doc)
	findings, ok := p.memo.get(key)
	if !ok {
		if findings, ok = p.evaluate(ctx, live, doc); ok {
			p.memo.put(key, findings)
		}
	}
	return findings
}

// evaluate runs each rule on its own, so that a failure has a name. It reports whether none failed.
func (p *pack) evaluate(ctx context.Context, live []int, doc ast.Value) (findings []Finding, sound bool) {
	input, sound := ast.NewTerm(doc), true
	for _, i := range live {
		found, err := p.run(ctx, i, input)
		if err == nil {
			findings = append(findings, found...)
			continue
		}
		findings, sound = append(findings, p.failure(&p.rules[i], err)), false
		if errors.Is(err, errTimeLimit) || errors.Is(err, errCancelled) {
			break
		}
	}
	return findings, sound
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

	limit := &deadline{ctx: ctx, start: time.Now(), limit: p.timeLimit[stageOf(p.rules[i].effect)]}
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
	return p.findings(&p.rules[i], values.Slice())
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
