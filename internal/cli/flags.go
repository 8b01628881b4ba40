package cli

import (
	"cmp"
	"context"
	"encoding"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/toolglob"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// policyFlags are the flags that the usage lines call POLICY, besides --config.
type policyFlags struct {
	rules      config.Rules
	run        string
	sandboxing host.Sandboxing
	// typed holds the flags again, as arguments, for a command that passes them on.
	typed [][2]string
}

// A setter is a flag that calls a function.
type setter struct {
	kind string
	set  func(string) error
}

func (s setter) Set(text string) error { return s.set(text) }
func (s setter) Type() string          { return s.kind }
func (s setter) String() string        { return "" }

// textFlag adds a flag that is read as the config reads such a value.
func textFlag(cmd *cobra.Command, into encoding.TextUnmarshaler, name, usage string) {
	cmd.Flags().Var(setter{"string", func(text string) error { return into.UnmarshalText([]byte(text)) }}, name, usage)
}

func addPolicyFlags(cmd *cobra.Command) *policyFlags {
	f := &policyFlags{}
	add := func(name, kind, usage string, set func(string) error) {
		cmd.Flags().Var(setter{kind, func(text string) error {
			f.typed = append(f.typed, [2]string{name, text})
			return set(text)
		}}, name, usage)
	}
	add("mode", "string", "`MODE`: restricted, approved or autonomous, with its stock budget", func(text string) error {
		return f.rules.Mode.UnmarshalText([]byte(text))
	})
	add("allow", "string", "a `GLOB` of tools or a TOOL(PATTERN) that restricted mode allows, or @read-only; can be repeated", func(text string) error {
		for _, entry := range config.SplitList(text) {
			if err := config.CheckTool(entry); err != nil {
				return err
			}
			f.rules.Allow = append(f.rules.Allow, entry)
		}
		return nil
	})
	add("deny", "string", "a `GLOB` of tools or a TOOL(PATTERN) to deny, besides those in the config; can be repeated", func(text string) error {
		for _, entry := range config.SplitList(text) {
			words := config.AlsoDenied(entry)
			if err := config.CheckTool(entry); err != nil && words == nil {
				return err
			}
			f.rules.Deny = slices.Concat(f.rules.Deny, []string{entry}, words)
		}
		return nil
	})
	add("ask", "string", "a `GLOB` of tools or a TOOL(PATTERN) to ask an operator about, besides those in the config; can be repeated", func(text string) error {
		for _, entry := range config.SplitList(text) {
			if err := config.CheckTool(entry); err != nil {
				return err
			}
			f.rules.Ask = append(f.rules.Ask, entry)
		}
		return nil
	})
	add("pack", "string", "a built-in `PACK`, a folder, a .rego file, or none; can be repeated (default: baseline)", func(text string) error {
		refs := []string{text}
		if _, err := os.Stat(text); err != nil {
			refs = config.SplitList(text)
		}
		for _, ref := range refs {
			f.rules.Packs = append(f.rules.Packs, config.Pack{Use: ref})
		}
		return nil
	})
	add("max-calls", "string", "the run's budget of `N` calls, or unlimited", func(text string) error {
		f.rules.Budget.Calls = &config.CallLimit{}
		return f.rules.Budget.Calls.UnmarshalText([]byte(text))
	})
	add("max-cost", "string", "the run's budget of `DOLLARS`, or unlimited", func(text string) error {
		f.rules.Budget.Cost = &config.CostLimit{}
		return f.rules.Budget.Cost.UnmarshalText([]byte(text))
	})
	add("shadow", "bool", "record what the policy would do, and let calls run", func(text string) error {
		on, err := strconv.ParseBool(text)
		if err != nil {
			return errors.New("it takes true or false")
		}
		f.rules.Shadow = &on
		return nil
	})
	cmd.Flags().Lookup("shadow").NoOptDefVal = "true"
	cmd.Flags().StringVar(&f.run, "run", "", "the run's `ID` (default: GATEKEEPER_RUN, or the agent's session)")
	_ = cmd.RegisterFlagCompletionFunc("mode", // fails only for a flag that does not exist
		cobra.FixedCompletions([]string{"restricted", "approved", "autonomous"}, cobra.ShellCompDirectiveNoFileComp))
	return f
}

// doubts returns what the flags may not do as their user expects, under the
// policy that they led to. server is the one server that they are for, or empty.
func (f *policyFlags) doubts(p enforce.Policy, server string) (doubts []string) {
	if len(f.rules.Allow) > 0 && p.Mode != enforce.Restricted {
		doubts = append(doubts, fmt.Sprintf("--allow has no effect in %s mode; add --mode restricted", p.Mode))
	}
	if len(f.rules.Packs) > 0 && len(p.Packs) > 0 && !slices.ContainsFunc(p.Packs, func(s rego.Source) bool { return strings.EqualFold(s.Ref, "baseline") }) {
		doubts = append(doubts, "--pack replaces the default, so baseline is off; add --pack baseline to keep it")
	}
	for _, glob := range slices.Concat(f.rules.Allow, f.rules.Deny, f.rules.Ask) {
		tool, _, _ := toolglob.Split(glob)
		if named, _, qualified := strings.Cut(tool, "/"); qualified && server != "" && !strings.EqualFold(named, server) && !strings.ContainsAny(named, "*?[{") {
			doubts = append(doubts, fmt.Sprintf("%s names another server than this one, which is called %s; see --name", glob, server))
		}
	}
	return append(doubts, config.Misses(p)...)
}

func (a *app) hostOptions(f *policyFlags, owner recorder.Owner) host.Options {
	return host.Options{Process: a.process(), Owner: owner, Rules: f.rules, Sandboxing: f.sandboxing, Run: cmp.Or(f.run, os.Getenv("GATEKEEPER_RUN"))}
}

// openHost opens a host under this command's flags.
func (a *app) openHost(ctx context.Context, f *policyFlags, owner recorder.Owner) (*host.Host, error) {
	return host.Open(ctx, a.hostOptions(f, owner))
}

// warnOfFlags logs the doubts about a command's flags. server is the one that it stands before, or empty.
func (a *app) warnOfFlags(h *host.Host, f *policyFlags, server string) {
	if !h.UnderExec() { // or they do not count
		a.warnOfDoubts(h.Config(), f, server)
	}
}

func (a *app) warnOfDoubts(cfg *config.File, f *policyFlags, server string) {
	// A policy that does not load is reported where it is needed.
	if p, err := cfg.Policy(cfg.Scope("", server), f.rules); err == nil {
		for _, doubt := range f.doubts(p, server) {
			a.log.Warn().Msg(doubt)
		}
	}
}
