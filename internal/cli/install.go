package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/agent/install"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// An installation is one use of install or uninstall.
type installation struct {
	*app
	install.Installer
	scope  string
	dryRun bool
}

func (a *app) newInstallation(cmd *cobra.Command) *installation {
	in := &installation{app: a}
	cmd.Args, cmd.ValidArgs = needArgs("CLIENT"), agent.Names()
	cmd.Flags().StringVar(&in.scope, "scope", "local", "whose settings: `SCOPE` local (yours, in this project), project (to commit for teammates) or user (yours, everywhere)")
	cmd.Flags().BoolVar(&in.dryRun, "dry-run", false, "show the change line by line, and write nothing")
	return in
}

func (in *installation) choose(client string) error {
	project, err := os.Getwd()
	if err != nil {
		return err
	}
	home, err := config.Home()
	if err != nil {
		return err
	}
	in.Installer, err = install.New(client, in.scope, project, home)
	return err
}

func (a *app) installCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "install CLIENT",
		Short: "Put Gatekeeper into a client's settings",
		Long: "Wraps the MCP servers of a client, and sets up the hook for its built-in tools. The policy flags are\n" +
			"written into the settings. Run it again to change them.\n\nClients: " + strings.Join(agent.Names(), ", ") + ".",
		Example: "  gatekeeper install claude --mode approved\n  gatekeeper install cursor --config gatekeeper.yaml --dry-run",
	}
	in, flags := a.newInstallation(cmd), addPolicyFlags(cmd)
	addSandboxFlag(cmd, flags, "each server on stdio")
	offline := cmd.Flags().Bool("offline", false, "wrap servers on HTTP without asking them whether they need a sign-in")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if err := in.choose(args[0]); err != nil {
			return err
		}
		if err := in.offerStarter(flags); err != nil {
			return err
		}
		s, err := a.openHost(cmd.Context(), flags, recorder.OwnerHook) // a policy that does not load would block every call
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, s.Close()) }()
		a.warnOfFlags(s, flags, "")
		in.Policy = a.portableFlags(s, flags)
		if flags.sandboxing.All {
			if err := sandbox.Check(); err != nil {
				return fmt.Errorf("%w; nothing was written", err)
			}
			in.Policy = append(in.Policy, install.SandboxFlag)
			a.log.Info().Msg("this confines the client's servers; to confine an agent itself, start it with `gatekeeper exec --sandbox`")
		}
		in.Configure(cmd.Context(), s.Config(), s.Store(), *offline)
		changes, err := in.Install()
		if err != nil {
			return fmt.Errorf("%w; nothing was written", err)
		}
		policy, err := describePolicy(cmd.Context(), s)
		if err != nil {
			return err
		}
		return in.apply(changes, "Installed ("+policy+"). Restart "+in.Client.Title+" to apply it; `gatekeeper doctor` checks the set-up.")
	}
	return cmd
}

// portableFlags returns the policy flags in a form that holds in any folder and environment.
func (a *app) portableFlags(s *host.Host, flags *policyFlags) (args []string) {
	if a.configPath != "" || os.Getenv("GATEKEEPER_CONFIG") != "" {
		args = append(args, "--config", s.Config().Path())
	}
	if key, err := filepath.Abs(a.keyFile); err == nil && a.keyFile != "" {
		args = append(args, "--key-file", key)
	}
	for _, flag := range flags.typed {
		switch name, value := flag[0], flag[1]; name {
		case "pack":
		case "shadow":
			args = append(args, "--shadow="+value)
		default:
			args = append(args, "--"+name, value)
		}
	}
	packs, _ := config.Sources(flags.rules.Packs, func(path string) string { // they have loaded
		abs, _ := filepath.Abs(path)
		return abs
	})
	for _, pack := range packs {
		args = append(args, "--pack", pack.Ref)
	}
	if len(packs) == 0 && len(flags.rules.Packs) > 0 {
		args = append(args, "--pack", "none")
	}
	if flags.run != "" {
		args = append(args, "--run", flags.run)
	}
	return args
}

func (a *app) uninstallCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "uninstall CLIENT",
		Short: "Take out of a client's settings what install put in",
		Long:  "Your own edits stay, and so do the runs on record.\n\nClients: " + strings.Join(agent.Names(), ", ") + ".",
	}
	in := a.newInstallation(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := in.choose(args[0]); err != nil {
			return err
		}
		changes, err := in.Uninstall(!cmd.Flags().Changed("scope"))
		if err != nil {
			return fmt.Errorf("%w; nothing was written", err)
		}
		if !slices.ContainsFunc(changes, (*install.Change).Changes) && a.inUserScope(args[0]) {
			changes[0].Notes = append(changes[0].Notes, "It is installed for all your projects; add `--scope user` to take that out.")
		}
		return in.apply(changes, "Uninstalled. Restart "+in.Client.Title+" to apply it.")
	}
	return cmd
}

// inUserScope reports whether the user's own settings are known to hold something to uninstall.
func (a *app) inUserScope(client string) bool {
	user := &installation{app: a, scope: "user"}
	if err := user.choose(client); err != nil {
		return false
	}
	changes, err := user.Uninstall(false)
	return err == nil && slices.ContainsFunc(changes, (*install.Change).Changes)
}

// apply shows some changes, and makes them unless this is a dry run.
func (in *installation) apply(changes []*install.Change, done string) error {
	show := in.Summary
	if in.dryRun {
		show = in.Diff
	}
	for _, c := range changes {
		if c.Changes() {
			in.printf("%s\n", c.File.Path)
			for _, line := range show(c) {
				in.printf("%s\n", line)
			}
			in.printf("\n")
		}
	}
	for _, c := range changes {
		for _, note := range c.Notes {
			in.printf("%s\n", note)
		}
	}
	switch {
	case !slices.ContainsFunc(changes, (*install.Change).Changes):
		done = "Nothing to change in " + changes[0].File.Path + "."
	case in.dryRun:
		done = "Nothing was written, as this is a dry run."
	default:
		if err := in.Apply(changes); err != nil {
			return err
		}
	}
	in.printf("%s\n", done)
	return nil
}
