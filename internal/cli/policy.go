package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/base/atomicfile"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/rehearse"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) policyCommand() *cobra.Command {
	return parentCommand("policy", "Write a policy, and try it before it is enforced",
		a.policyInitCommand(), a.policyShowCommand(), a.policyCheckCommand(), a.policyTestCommand(),
		a.policySimulateCommand(), a.policyLearnCommand(), a.policyPinsCommand(),
		a.policyRulesCommand(), a.policyForgetCommand(), a.policyImportCommand())
}

// rehearsing gives a command the POLICY flags, and a stage with their policy. It records nothing.
func (a *app) rehearsing(cmd *cobra.Command, run func(ctx context.Context, store *recorder.Store, stage *rehearse.Stage, args []string) error) *cobra.Command {
	flags, claims := addPolicyFlags(cmd), a.groupFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		cfg, store, err := a.openStore()
		if err != nil {
			return err
		}
		defer store.Close()
		options := a.hostOptions(flags, "")
		a.warnOfDoubts(cfg, flags, "")
		claimed := claims(cfg, store)
		scope := func(caller, server string) config.Scope { return cfg.Scope(caller, server, claimed(caller)...) }
		groups := func(caller string) []string { return cfg.GroupsOf(caller, claimed(caller)) }
		return run(cmd.Context(), store, &rehearse.Stage{
			Origins: func(caller, server string) ([]string, []config.Origin) {
				return groups(caller), cfg.Origins(scope(caller, server), flags.rules)
			},
			Policy: func(caller, server string) (enforce.Policy, error) {
				return options.Policy(cfg, scope(caller, server))
			},
			Gate: func(ctx context.Context, p enforce.Policy) (*enforce.Gate, error) {
				gate, err := enforce.New(ctx, store, p, enforce.Events{Checkpoints: host.Foresight(store), Groups: groups})
				return gate, cfg.Locate(err)
			},
			Tool: rehearse.KnownTools(store, agent.Tool),
			Warn: func(message string) { a.log.Warn().Msg(message) },
		}, args)
	}
	return cmd
}

func (a *app) policyInitCommand() *cobra.Command {
	mode := config.Mode(enforce.Autonomous)
	cmd := &cobra.Command{
		Use: "init [FILE]", Short: "Write the starter policy", Args: cobra.MaximumNArgs(1),
		Long: "Write the starter policy, which " + starterGives + ".\n" +
			"It goes to FILE, or - for stdout, or else where Gatekeeper looks by default. It never replaces a file.",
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

func (a *app) policyShowCommand() *cobra.Command {
	var asJSON bool
	var caller, server string
	cmd := jsonFlag(&cobra.Command{Use: "show [POLICY]", Short: "Print the policy that a config and flags add up to, with its hash", Args: needArgs()}, &asJSON)
	cmd.Flags().StringVar(&caller, "caller", "", "with the rules of the caller `NAME`")
	cmd.Flags().StringVar(&server, "server", "", "with the rules of the server `NAME`")
	return a.rehearsing(cmd, func(ctx context.Context, _ *recorder.Store, stage *rehearse.Stage, _ []string) error {
		s, err := stage.Show(ctx, caller, server)
		if err != nil {
			return err
		}
		groups, origins := stage.Origins(caller, server)
		if asJSON {
			return writeJSON(a.stdout, struct {
				*rehearse.Shown
				Groups  []string        `json:"groups,omitempty"`
				Sources []config.Origin `json:"sources,omitempty"`
			}{s, groups, origins})
		}
		t := plain.NewTable(a.stdout)
		for _, row := range s.Rows() {
			t.Row(row[0], row[1])
		}
		originRows(t, caller, groups, origins)
		return t.Flush()
	})
}
