// Package regotest runs a pack's Rego tests with OPA's test runner. It is apart
// from package rego so that programs which only judge calls do not link the runner.
package regotest

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/storage/inmem"
	"github.com/open-policy-agent/opa/v1/tester"
	"github.com/open-policy-agent/opa/v1/topdown"

	"github.com/gatekeeper/gatekeeper/rego"
	"github.com/gatekeeper/gatekeeper/rego/internal/source"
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
func Test(ctx context.Context, src rego.Source) ([]TestResult, error) {
	engine, err := rego.Load(ctx, []rego.Source{src})
	if err != nil {
		return nil, err
	}
	files, err := source.Read(src.Ref, true)
	if err != nil {
		return nil, err
	}
	caps, modules := source.Capabilities(), map[string]*ast.Module{}
	for _, f := range slices.Concat(files.Modules, files.Tests) {
		if modules[f.Path], err = ast.ParseModuleWithOpts(f.Path, f.Text, ast.ParserOptions{Capabilities: caps, RegoVersion: ast.RegoV1}); err != nil {
			return nil, err
		}
	}
	data := slices.Concat([]byte(`{"params":`), engine.Packs()[0].Params, []byte(`}`))
	outcomes, err := tester.NewRunner().
		SetCompiler(ast.NewCompiler().WithCapabilities(caps).WithEnablePrintStatements(true)).
		SetStore(inmem.NewFromReader(bytes.NewReader(data))).SetModules(modules).
		RaiseBuiltinErrors(true).CapturePrintOutput(true).EnableTracing(true).SetTimeout(timeLimit).
		RunTests(ctx, nil)
	if err != nil {
		return nil, err
	}
	var results []TestResult
	for r := range outcomes {
		if !r.Skip {
			results = append(results, TestResult{Name: r.Name, File: r.Location.File, Line: r.Location.Row, Passed: r.Pass(), Message: explain(r)})
		}
	}
	slices.SortFunc(results, func(a, b TestResult) int { return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line)) })
	return results, ctx.Err()
}

func explain(r *tester.Result) string {
	if r.Pass() {
		return ""
	}
	var lines []string
	for names, sub := range r.SubResults.Iter {
		if sub.Fail && len(sub.SubResults) == 0 {
			lines = append(lines, "failed for "+strings.Join(names, ", "))
		}
	}
	if r.Error != nil {
		lines = append(lines, r.Error.Error())
	} else if at := lastFailure(r); len(lines) == 0 {
		lines = append(lines, fmt.Sprintf("line %d does not hold: %s", at.Row, at.Text))
	}
	return strings.TrimSpace(strings.Join(append(lines, string(r.Output)), "\n"))
}

// lastFailure finds the furthest expression of the test itself that failed.
func lastFailure(r *tester.Result) *ast.Location {
	at := r.Location
	end := at.Row + bytes.Count(at.Text, []byte("\n"))
	for _, e := range r.Trace {
		if loc := e.Location; e.Op == topdown.FailOp && loc != nil && loc.File == at.File && at.Row <= loc.Row && loc.Row <= end {
			at = loc
		}
	}
	return at
}
