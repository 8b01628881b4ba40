package rehearse

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/storage"
	"github.com/open-policy-agent/opa/v1/storage/inmem"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/topdown/print"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/packs"
	"github.com/gatekeeper/gatekeeper/rego"
)

const timeLimit = 30 * time.Second // for one test

// A TestResult is the outcome of one test rule.
type TestResult struct {
	Name, File string
	Line       int
	Passed     bool
	Message    string // why it failed, and what it printed
}

// Test runs the test_ rules of a pack, with its parameters as data.params, and
// returns their results in the order of file and line. The tests of a folder
// are in its *_test.rego files, and those of NAME.rego in NAME_test.rego. An
// error means that the pack or its tests do not load.
//
// It drives OPA's evaluator itself. Linking OPA's runner brings in its bundle
// and Wasm packages, whose set-up every hook process would pay for. A test here
// checks that the two agree, but for one thing: a test with no cases fails.
func Test(ctx context.Context, src rego.Source) ([]TestResult, error) {
	engine, err := rego.Load(ctx, []rego.Source{src})
	if err != nil {
		return nil, err
	}
	files, err := packs.Read(src.Ref, true)
	if err != nil {
		return nil, err
	}
	all := slices.Concat(files.Modules, files.Tests)
	caps, modules := packs.Capabilities(), map[string]*ast.Module{}
	for _, f := range all {
		if modules[f.Path], err = ast.ParseModuleWithOpts(f.Path, f.Text, ast.ParserOptions{Capabilities: caps, RegoVersion: ast.RegoV1}); err != nil {
			return nil, err
		}
	}
	r := runner{
		compiler: ast.NewCompiler().WithCapabilities(caps).WithEnablePrintStatements(true),
		store:    inmem.NewFromReader(bytes.NewReader(slices.Concat([]byte(`{"params":`), engine.Packs()[0].Params, []byte(`}`)))),
	}
	if r.compiler.Compile(modules); r.compiler.Failed() {
		return nil, r.compiler.Errors
	}
	var results []TestResult
	for _, f := range all {
		for _, rule := range r.compiler.Modules[f.Path].Rules {
			name := rule.Head.Ref().GroundPrefix().String()
			if rule.Default || len(rule.Head.Args) > 0 || !strings.Contains("."+name, ".test_") {
				continue
			}
			message := r.test(ctx, rule, strings.Split(f.Text, "\n"))
			results = append(results, TestResult{Name: name, File: f.Path, Line: rule.Location.Row, Passed: message == "", Message: message})
		}
	}
	return results, ctx.Err()
}

type runner struct {
	compiler *ast.Compiler
	store    storage.Store
}

// test returns why a test fails, or "".
func (r *runner) test(ctx context.Context, rule *ast.Rule, lines []string) string {
	ctx, cancel := context.WithTimeout(ctx, timeLimit)
	defer cancel()
	var printed strings.Builder
	why, err := r.failure(ctx, rule, lines, topdown.NewPrintHook(&printed))
	switch {
	case err != nil && ctx.Err() != nil:
		why = fmt.Sprintf("it did not end within %v", timeLimit)
	case err != nil:
		why = err.Error()
	case why == "":
		return ""
	}
	return strings.TrimSpace(why + "\n" + printed.String())
}

func (r *runner) failure(ctx context.Context, rule *ast.Rule, lines []string, printer print.Hook) (string, error) {
	// In test_x[name], each value that the body gives name is a case of its own.
	key := ast.ArrayTerm(rule.Head.Ref()[len(rule.Head.Ref().GroundPrefix()):]...)
	value := cmp.Or(rule.Head.Value, ast.BooleanTerm(true))
	passed, err := r.values(ctx, append(slices.Clone(rule.Body), ast.Equal.Expr(value, ast.BooleanTerm(true))), key, printer)
	if err != nil {
		return "", err
	}
	if passed.Len() == 0 && rule.Else != nil {
		return r.failure(ctx, rule.Else, lines, printer)
	}
	// Ever longer openings of the body show the cases, and where it stops holding.
	for n := 1; n <= len(rule.Body) && (passed.Len() == 0 || !key.IsGround()); n++ {
		opening, shown := rule.Body[:n], ast.ArrayTerm()
		if len(key.Vars().Diff(ast.OutputVarsFromBody(r.compiler, opening, ast.ReservedVars.Copy()))) == 0 {
			shown = key
		}
		cases, err := r.values(ctx, opening, shown, nil)
		switch {
		case err != nil:
			return "", err
		case cases.Len() == 0:
			row := cmp.Or(opening[n-1].Location, rule.Location).Row
			return fmt.Sprintf("line %d does not hold: %s", row, strings.TrimSpace(lines[row-1])), nil
		case !shown.IsGround():
			var failed []string
			for _, c := range cases.Diff(passed).Slice() {
				text := c.String()
				failed = append(failed, "failed for "+text[1:len(text)-1])
			}
			return strings.Join(failed, "\n"), nil
		}
	}
	if passed.Len() == 0 {
		return "its value is not true", nil
	}
	return "", nil
}

// values returns what a term is in each solution of a compiled body.
func (r *runner) values(ctx context.Context, body ast.Body, term *ast.Term, printer print.Hook) (ast.Set, error) {
	const result = ast.Var("__case__")
	var query ast.Body
	for _, expr := range append(slices.Clone(body), ast.Equality.Expr(ast.NewTerm(result), term)) {
		query.Append(expr.Copy())
	}
	stop, found := topdown.NewCancel(), ast.NewSet()
	defer context.AfterFunc(ctx, stop.Cancel)()
	return found, storage.Txn(ctx, r.store, storage.TransactionParams{}, func(txn storage.Transaction) error {
		return topdown.NewQuery(query).WithCompiler(r.compiler).WithStore(r.store).WithTransaction(txn).
			WithCancel(stop).WithStrictBuiltinErrors(true).WithPrintHook(printer).
			Iter(ctx, func(solution topdown.QueryResult) error {
				found.Add(solution[result])
				return nil
			})
	})
}
