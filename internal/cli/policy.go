package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/atomicfile"
	"github.com/gatekeeper/gatekeeper/internal/base/money"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence/timeline"
	"github.com/gatekeeper/gatekeeper/internal/rehearse"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) policyCommand() *cobra.Command {
	return parentCommand("policy", "Write a policy, and try it before it is enforced",
		a.policyInitCommand(), a.policyShowCommand(), a.policyCheckCommand(), a.policyTestCommand(),
		a.policySimulateCommand(), a.policyLearnCommand(), a.policyPinsCommand())
}

// rehearsing gives a command the POLICY flags, and a stage with their policy. It records nothing.
func (a *app) rehearsing(cmd *cobra.Command, run func(ctx context.Context, store *recorder.Store, stage *rehearse.Stage, args []string) error) *cobra.Command {
	flags := addPolicyFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		cfg, store, err := a.openStore()
		if err != nil {
			return err
		}
		defer store.Close()
		options := a.hostOptions(flags, "")
		a.warnOfDoubts(cfg, flags, "")
		return run(cmd.Context(), store, &rehearse.Stage{
			Policy: func(caller, server string) (enforce.Policy, error) {
				return options.Policy(cfg, cfg.Scope(caller, server))
			},
			Gate: func(ctx context.Context, p enforce.Policy) (*enforce.Gate, error) {
				gate, err := enforce.New(ctx, store, p, enforce.Events{})
				return gate, cfg.Locate(err)
			},
			Tool: knownTools(store),
			Warn: func(message string) { a.log.Warn().Msg(message) },
		}, args)
	}
	return cmd
}

func (a *app) policyInitCommand() *cobra.Command {
	mode := config.Mode(enforce.Autonomous)
	cmd := &cobra.Command{
		Use: "init [FILE]", Short: "Write a config to start from", Args: cobra.MaximumNArgs(1),
		Long: "Write a config to start from: to FILE, or - for stdout, or else where Gatekeeper looks by\ndefault. It never replaces a file.",
		RunE: func(_ *cobra.Command, args []string) error {
			path := cmp.Or(strings.Join(args, ""), a.configPath, os.Getenv("GATEKEEPER_CONFIG"))
			hint := "Use it with --config, as a config is never picked up from the working directory."
			if path == "" {
				dir, err := config.Dir()
				if err != nil {
					return fmt.Errorf("%w; name a file", err)
				}
				path, hint = filepath.Join(dir, "config.yaml"), "Every gatekeeper command of yours now uses it."
			}
			if err := a.createFile(path, config.Starter(enforce.Mode(mode))); err != nil || path == "-" {
				return err
			}
			a.printf("Wrote %s\n%s\n", path, hint)
			return nil
		},
	}
	textFlag(cmd, &mode, "mode", "`MODE`: restricted, approved or autonomous (the default)")
	return cmd
}

// createFile writes a new file, or stdout for "-".
func (a *app) createFile(path, text string) error {
	if path == "-" {
		_, err := fmt.Fprint(a.stdout, text)
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	err := atomicfile.Create(path, []byte(text))
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists already, and is left as it is; name another file", path)
	}
	return err
}

// shownPolicy is what `policy show --json` prints.
type shownPolicy struct {
	SchemaVersion int `json:"schema_version"`
	recorder.Policy
	Packs      []recorder.Pack        `json:"packs"`
	Allow      []string               `json:"allow"`
	Deny       []string               `json:"deny"`
	Exempt     []enforce.Exemption    `json:"exempt"`
	PerCaller  []enforce.CallerBudget `json:"caller_budgets"`
	Prices     map[string]uint64      `json:"prices_micros"`
	Rates      []recorder.Rate        `json:"rates"`
	MaxRepeats int                    `json:"max_repeats"`
	Approval   struct {
		HoldSeconds    float64  `json:"hold_seconds"`
		TimeoutSeconds float64  `json:"timeout_seconds"`
		Skip           []string `json:"skip"`
		Elicit         bool     `json:"elicit"`
	} `json:"approval"`
	Pins      string   `json:"pins"`
	HaltOn    []string `json:"halt_on"`
	Workspace string   `json:"workspace"`
}

func (a *app) policyShowCommand() *cobra.Command {
	var asJSON bool
	var caller, server string
	cmd := jsonFlag(&cobra.Command{Use: "show [POLICY]", Short: "Print the policy that a config and flags add up to, with its hash", Args: needArgs()}, &asJSON)
	cmd.Flags().StringVar(&caller, "caller", "", "with the rules of the caller `NAME`")
	cmd.Flags().StringVar(&server, "server", "", "with the rules of the server `NAME`")
	return a.rehearsing(cmd, func(ctx context.Context, _ *recorder.Store, stage *rehearse.Stage, _ []string) error {
		p, err := stage.Policy(caller, server)
		if err != nil {
			return err
		}
		gate, err := stage.Gate(ctx, p)
		if err != nil {
			return err
		}
		s := &shownPolicy{
			SchemaVersion: 1, Policy: gate.Policy(), Packs: listOf(gate.Policy().Packs), Allow: listOf(p.Allow), Deny: listOf(p.Deny), Exempt: listOf(p.Exempt),
			PerCaller: listOf(p.CallerBudgets), Prices: p.Prices, Rates: listOf(p.Rates), MaxRepeats: p.MaxRepeats,
			Pins: "report", HaltOn: listOf(p.HaltOn), Workspace: p.Workspace,
		}
		s.Approval.HoldSeconds = max(cmp.Or(p.Approval.Hold, enforce.DefaultHold), 0).Seconds()
		s.Approval.TimeoutSeconds = cmp.Or(p.Approval.Timeout, enforce.DefaultTimeout).Seconds()
		s.Approval.Skip, s.Approval.Elicit = listOf(p.Approval.Skip), p.Approval.Elicit
		if p.HoldChanged {
			s.Pins = "hold"
		}
		if asJSON {
			return writeJSON(a.stdout, s)
		}
		return s.print(newTable(a.stdout))
	})
}

// listOf returns a list that is [] in JSON, and not null, when it is empty.
func listOf[T any](list []T) []T { return append([]T{}, list...) }

func (s *shownPolicy) print(t table) error {
	row := func(name string, values ...string) {
		if len(values) > 0 && values[0] != "" {
			t.row(name, strings.Join(values, ", "))
		}
	}
	seconds := func(n float64) time.Duration { return time.Duration(n * float64(time.Second)) }
	row("mode", s.Mode)
	if s.Shadow {
		row("shadow", "on: decisions are recorded, and not enforced")
	}
	if s.Mode == string(enforce.Restricted) {
		row("allow", cmp.Or(strings.Join(s.Allow, ", "), "nothing"))
	} else if len(s.Allow) > 0 {
		row("allow", strings.Join(s.Allow, ", ")+" (only restricted mode uses this)")
	}
	row("deny", s.Deny...)
	for _, p := range s.Packs {
		row("pack", p.Name+"@"+p.Version)
	}
	for _, e := range s.Exempt {
		row("exempt", fmt.Sprintf("%s from %s: %s", e.Tools, e.Rule, e.Reason))
	}
	row("budget", timeline.Budget(s.Budget))
	for _, b := range s.PerCaller {
		row("caller budget", fmt.Sprintf("%s in %s", timeline.Budget(b.Budget), seconds(float64(b.Seconds))))
	}
	for _, tools := range slices.Sorted(maps.Keys(s.Prices)) {
		row("price", tools+": "+money.Format(s.Prices[tools]))
	}
	for _, r := range s.Rates {
		row("rate", fmt.Sprintf("%s: %d calls in %s", r.Tools, r.Calls, seconds(float64(r.Seconds))))
	}
	if s.MaxRepeats > 0 {
		row("max_repeats", fmt.Sprint(s.MaxRepeats))
	}
	row("approval", fmt.Sprint("hold ", seconds(s.Approval.HoldSeconds)), fmt.Sprint("timeout ", seconds(s.Approval.TimeoutSeconds)))
	row("approval.skip", s.Approval.Skip...)
	if s.Approval.Elicit {
		row("approval.elicit", "on")
	}
	row("pins", s.Pins)
	row("halt on", s.HaltOn...)
	row("record", s.Content)
	row("workspace", s.Workspace)
	row("hash", s.Hash)
	row("digest", s.Digest)
	return t.flush()
}
