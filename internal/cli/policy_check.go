package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/internal/rehearse"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const maxCheckedArgs = 64 << 20 // bytes, as for a message

func (a *app) policyCheckCommand() *cobra.Command {
	var asJSON, readOnly bool
	var q rehearse.Question
	var client string
	cmd := jsonFlag(&cobra.Command{
		Use: "check [POLICY] TOOL [ARGS_JSON]", Short: "Say how one call would be decided, and why", Args: cobra.RangeArgs(1, 2),
		Long:    "Say how one call would be decided, and why. Nothing is run or recorded. TOOL may be\nSERVER/TOOL. ARGS_JSON may be - for stdin. The exit code is 1 if the call would be denied.",
		Example: `  gatekeeper policy check Bash '{"command":"git push --force origin main"}'`,
	}, &asJSON)
	cmd.Flags().BoolVar(&readOnly, "read-only", false, "take the tool to be @read-only (default: as it is pinned)")
	cmd.Flags().StringVar(&q.Server, "server", "", "the server's `NAME`")
	cmd.Flags().StringVar(&client, "agent", "", "take TOOL and its arguments as the agent of this `NAME` spells them")
	cmd.Flags().StringVar(&q.Caller, "caller", "", "the caller's `NAME`")
	cmd.Flags().Var(setter{"stringArray", func(text string) error {
		q.Labels = append(q.Labels, text) // a label may hold any text
		if several := config.SplitList(text); len(several) > 1 {
			q.Labels = append(q.Labels, several...)
		}
		return nil
	}}, "label", "a `LABEL` that the run has; can be repeated")
	return a.rehearsing(cmd, func(ctx context.Context, _ *recorder.Store, stage *rehearse.Stage, args []string) (err error) {
		if q.Tool, q.Args = args[0], []byte(strings.Join(args[1:], "")); string(q.Args) == "-" {
			if q.Args, err = io.ReadAll(io.LimitReader(a.stdin, maxCheckedArgs+1)); err != nil {
				return err
			} else if len(q.Args) > maxCheckedArgs {
				return fmt.Errorf("the arguments are over the limit of %d MiB", maxCheckedArgs>>20)
			} else if q.Args, err = textfile.Decode(q.Args); err != nil {
				return err
			}
		}
		if cmd.Flags().Changed("read-only") {
			q.ReadOnly = &readOnly
		}
		if q, err = a.inPolicyNames(q, client); err != nil {
			return err
		}
		e, err := stage.Ask(ctx, q)
		if err != nil {
			return err
		}
		if p, _ := stage.Policy(q.Caller, q.Server); q.ReadOnly == nil && slices.Contains(e.Rules, "gatekeeper@1:not-allowed") &&
			strings.Contains(strings.Join(p.Allow, " "), "@read-only") {
			a.log.Info().Msg("no pin says that this tool only reads; if it does, check it with --read-only")
		}
		if e.Verdict == "allow" {
			a.hintAtStarter(ctx, stage, q)
		}
		checked := rehearse.Describe(q, e)
		checked.Groups, checked.Sources = stage.Origins(q.Caller, q.ServerName())
		if asJSON {
			err = writeJSON(a.stdout, checked)
		} else {
			err = a.explain(checked, q.Caller)
		}
		if err == nil && e.Verdict == "deny" {
			return found(nil)
		}
		return err
	})
}

func (a *app) explain(checked rehearse.Checked, caller string) error {
	e, facts := checked.Explanation, checked.Facts
	a.printf("%s\n\n", strings.Join(append([]string{e.Verdict}, e.Rules...), "  "))
	t := plain.NewTable(a.stdout)
	for _, step := range e.Steps {
		t.Row(step.Name, step.Outcome)
		for _, f := range step.Findings {
			t.Row("", fmt.Sprintf("  %s %s: %s", f.Effect, f.Rule, f.Message))
		}
	}
	for _, part := range e.Parts {
		by := "covered by " + strings.Join(part.Rules, " and ")
		if !part.Covered {
			by = "not covered: " + part.Why
		} else if len(part.Rules) == 0 {
			by = "needs no rule"
		}
		t.Row("part", plain.Clip(secrets.Mask(part.Text), 100)+"  ("+by+")")
	}
	notes := func(list ...string) string {
		if list = slices.DeleteFunc(list, func(s string) bool { return s == "" }); len(list) == 0 {
			return ""
		}
		return "  (" + strings.Join(list, ", ") + ")"
	}
	when := func(holds bool, text string) string { return map[bool]string{true: text}[holds] }
	const dynamic = "not all known before it runs"
	for _, c := range facts.Commands {
		t.Row("command", secrets.Mask(strings.Join(append([]string{c.Program}, c.Args...), " "))+
			notes(when(len(c.Via) > 0, "via "+strings.Join(c.Via, ", ")), c.Effect, when(c.Dynamic, dynamic)))
	}
	for _, p := range facts.Paths {
		t.Row("path", p.Resolved+notes(when(p.Typed != p.Resolved, "typed "+p.Typed), p.Access, p.Zone, p.Credential, when(p.Dynamic, dynamic)))
	}
	for _, h := range facts.Hosts {
		t.Row("host", h.Name+notes(h.Class, when(h.Metadata, "cloud metadata")))
	}
	for _, r := range facts.Risks {
		t.Row("risk", secrets.Mask(r.Program+" would "+r.Loses)+notes(r.Kind))
	}
	for _, kind := range facts.Secrets {
		t.Row("secret", kind)
	}
	originRows(t, caller, checked.Groups, checked.Sources)
	return t.Flush()
}

func (a *app) policyTestCommand() *cobra.Command {
	var asJSON bool
	cmd := jsonFlag(&cobra.Command{
		Use: "test [POLICY] [TABLE.yaml | PACK]...", Short: "Run the packs' Rego tests, and tables of calls and verdicts",
		Long: "Run tables of calls and verdicts against the policy, and the Rego tests of packs. With no\n" +
			"argument, run those of the policy's packs. A table is a YAML list:\n\n" +
			"  - {tool: Bash, args: {command: rm -rf ~}, verdict: deny}\n  - {tool: files/read_file, args: {path: README.md}, verdict: allow}",
	}, &asJSON)
	var report string
	addReportFlag(cmd, &report)
	return a.rehearsing(cmd, func(ctx context.Context, _ *recorder.Store, stage *rehearse.Stage, args []string) error {
		results, err := stage.Tests(ctx, args)
		if err != nil {
			return err
		}
		failed := slices.DeleteFunc(slices.Clone(results), func(r rehearse.Result) bool { return r.Passed })
		summary := map[string]any{"schema_version": 1, "passed": len(results) - len(failed), "failed": len(failed), "tests": results}
		if asJSON {
			err = writeJSON(a.stdout, summary)
		} else {
			for _, r := range failed {
				a.printf("FAIL %s:%d: %s\n     %s\n", r.File, r.Line, r.Name, r.Message)
			}
			a.printf("%d passed, %d failed\n", len(results)-len(failed), len(failed))
		}
		if err = errors.Join(err, a.writeReport(report, summary)); err == nil && len(failed) > 0 {
			return found(nil)
		}
		return err
	})
}
