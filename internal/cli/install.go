package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/install"
	"github.com/gatekeeper/gatekeeper/internal/oauth"
	"github.com/gatekeeper/gatekeeper/internal/secrets"
	"github.com/gatekeeper/gatekeeper/internal/suggest"
	"github.com/gatekeeper/gatekeeper/internal/wrapped"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const clientList = "claude, claude-desktop, cursor, vscode, copilot, codex, gemini"

func (a *app) installCommands() []*cobra.Command {
	return []*cobra.Command{a.installCommand(), a.uninstallCommand(), a.doctorCommand()}
}

// clientSettings lists the absolute paths of the settings that install Gatekeeper in a client. workspace may be empty.
func clientSettings(workspace string) []string {
	here, _ := filepath.Abs(".") // without a working directory no gate is made
	paths := install.Settings(here)
	if workspace != "" && workspace != here {
		paths = append(paths, install.Settings(workspace)...)
	}
	return paths
}

// An installation is one use of install or uninstall.
type installation struct {
	*app
	install.Installer
	scope   string
	dryRun  bool
	project string
}

func (a *app) newInstallation(cmd *cobra.Command) *installation {
	in := &installation{app: a}
	cmd.Args, cmd.ValidArgs = needArgs("CLIENT"), strings.Split(clientList, ", ")
	cmd.Flags().StringVar(&in.scope, "scope", "local", "whose settings: `SCOPE` local (yours, in this project), project (to commit for teammates) or user (yours, everywhere)")
	cmd.Flags().BoolVar(&in.dryRun, "dry-run", false, "show the change, and write nothing")
	return in
}

// choose finds the client. Receipts stay on this machine, whatever store the config names.
func (in *installation) choose(name string) (err error) {
	if in.scope = strings.ToLower(in.scope); !slices.Contains([]string{"local", "project", "user"}, in.scope) {
		return fmt.Errorf("--scope %q is not local, project or user", in.scope)
	}
	if in.project, err = os.Getwd(); err != nil {
		return err
	}
	name = strings.NewReplacer("claude-code", "claude", "gemini-cli", "gemini", "vs-code", "vscode").Replace(strings.ToLower(name))
	clients := install.Clients(in.project)
	i := slices.IndexFunc(clients, func(c install.Client) bool { return c.Name == name })
	if i < 0 {
		return fmt.Errorf("%q is not one of %s; did you mean %q?", name, clientList, suggest.Nearest(name, strings.Split(clientList, ", ")))
	}
	in.Client = clients[i]
	home, err := config.Home()
	if err != nil {
		return err
	}
	store, err := recorder.OpenStore(recorder.Options{Home: home})
	if err == nil {
		in.Receipts = store.Files()
	}
	return err
}

// files returns the scope's file of hooks and its file of servers. Either may be empty.
func (in *installation) files() (hooks, servers string, err error) {
	c := in.Client
	if c.Name == "claude" {
		local, shared, user := install.HookFiles(in.project)
		// The client keeps rewriting the file with the user's own servers, so those are left to the hook.
		hooks, servers = map[string]string{"local": local, "project": shared, "user": user}[in.scope], c.Project
		if in.scope == "user" {
			servers = ""
		}
	} else if _, err := os.Lstat(c.Project); in.scope == "project" || in.scope == "local" && err == nil {
		servers = c.Project
	} else {
		servers = c.User
	}
	if hooks == "" && servers == "" {
		err = fmt.Errorf("%s has no settings of the scope %s here; try another --scope, and check that HOME is set", c.Title, in.scope)
	}
	return hooks, servers, err
}

func (a *app) installCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "install CLIENT",
		Short: "Put Gatekeeper into a client's settings",
		Long: "Wraps the MCP servers of a client, and for Claude Code sets up the hooks too. The policy flags are\n" +
			"written into the settings. Run it again to change them.\n\nClients: " + clientList + ".",
		Example: "  gatekeeper install claude --mode approved\n  gatekeeper install cursor --config gatekeeper.yaml --dry-run",
	}
	in, flags := a.newInstallation(cmd), addPolicyFlags(cmd)
	offline := cmd.Flags().Bool("offline", false, "wrap servers on HTTP without asking them whether they need a sign-in")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if err := in.choose(args[0]); err != nil {
			return err
		}
		hooks, servers, err := in.files()
		if err != nil {
			return err
		}
		s, err := a.openSession(cmd.Context(), flags, recorder.OwnerHook) // a policy that does not load would block every call
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, s.close()) }()
		s.warnOfFlags("")
		if in.Program, err = in.program(); err != nil {
			return err
		}
		in.Policy = in.forTeammates(s.portableFlags())
		in.Vet = func(server install.Server) error { return s.vet(cmd.Context(), server, *offline) }
		var changes []*install.Change
		for _, step := range []struct {
			file string
			plan func(string) (*install.Change, error)
		}{{hooks, in.Hooks}, {servers, in.Wrap}} {
			if step.file != "" {
				change, err := step.plan(step.file)
				if err != nil {
					return fmt.Errorf("%w; nothing was written", err)
				}
				changes = append(changes, change)
			}
		}
		if hooks == "" && len(changes[0].File.Servers(in.Client, in.project)) == 0 {
			return fmt.Errorf("%s has no MCP servers in %s, so there is nothing to wrap; add one, or try another --scope%s", in.Client.Title, servers,
				map[string]string{"vscode": "; for its servers in .mcp.json or ~/.copilot, install copilot"}[in.Client.Name])
		}
		policy, err := s.describePolicy(cmd.Context())
		if err != nil {
			return err
		}
		return in.apply(changes, "Installed ("+policy+"). Restart "+in.Client.Title+" to apply it; `gatekeeper doctor` checks the set-up.")
	}
	return cmd
}

// program returns how a client is to start this program. A path works where the
// PATH is not the shell's, as in a desktop app, but not for teammates.
func (in *installation) program() (string, error) {
	if in.scope == "project" {
		if _, err := exec.LookPath("gatekeeper"); err != nil {
			return "", errors.New("settings for teammates start `gatekeeper` by name, and it is not on your PATH")
		}
		return "gatekeeper", nil
	}
	// A package manager's link outlasts an upgrade, while its target does not.
	if onPath, err := exec.LookPath("gatekeeper"); err == nil && filepath.IsAbs(onPath) && wrapped.IsSelf(onPath) {
		return onPath, nil
	}
	return os.Executable()
}

// portableFlags returns the policy flags in a form that holds in any folder and environment.
func (s *session) portableFlags() (args []string) {
	if s.configPath != "" || os.Getenv("GATEKEEPER_CONFIG") != "" {
		args = append(args, "--config", s.config.Path())
	}
	if key, err := filepath.Abs(s.keyFile); err == nil && s.keyFile != "" {
		args = append(args, "--key-file", key)
	}
	for _, flag := range s.flags.typed {
		switch name, value := flag[0], flag[1]; name {
		case "pack":
		case "shadow":
			args = append(args, "--shadow="+value)
		default:
			args = append(args, "--"+name, value)
		}
	}
	packs, _ := config.Sources(s.flags.rules.Packs, func(path string) string { // they have loaded
		abs, _ := filepath.Abs(path)
		return abs
	})
	for _, pack := range packs {
		args = append(args, "--pack", pack.Ref)
	}
	if len(packs) == 0 && len(s.flags.rules.Packs) > 0 {
		args = append(args, "--pack", "none")
	}
	if s.flags.run != "" {
		args = append(args, "--run", s.flags.run)
	}
	return args
}

// forTeammates makes paths inside the project relative again in settings that
// are to be committed. Claude Code starts both hooks and servers from the project.
func (in *installation) forTeammates(args []string) []string {
	for i, arg := range args {
		if rel, err := filepath.Rel(in.project, arg); err == nil && filepath.IsLocal(rel) && in.scope == "project" && in.Client.Name == "claude" {
			args[i] = "./" + filepath.ToSlash(rel)
		}
	}
	return args
}

// vet returns why wrapping a server on HTTP would break it or judge it twice, or nil.
func (s *session) vet(ctx context.Context, server install.Server, offline bool) error {
	url := server.URL
	if install.MayHoldSecret(url) {
		url = "URL"
	}
	signIn := fmt.Errorf("it needs a sign-in, and the client's cannot be carried over; run `gatekeeper login %s`, and then install again", url)
	switch {
	case wrapped.Serving(s.store.Files(), server.URL) || slices.Contains(s.config.Hook.Wrapped, server.Name):
		return errors.New("it is behind `gatekeeper serve` already")
	case oauth.SignedIn(s.store, server.URL):
		return nil
	case server.SignIn:
		return signIn
	case server.Credentials || offline:
		return nil
	case server.Disabled:
		return errors.New("it is switched off, so it was not asked whether it needs a sign-in")
	}
	asks, err := install.AsksForSignIn(ctx, server.URL)
	if asks {
		return signIn
	} else if err != nil && !install.OnLoopback(server.URL) {
		return fmt.Errorf("cannot tell whether it needs a sign-in (%w); if it needs none, install with --offline", err)
	}
	return nil
}

func (a *app) uninstallCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "uninstall CLIENT",
		Short: "Take out of a client's settings what install put in",
		Long:  "Your own edits stay, and so do the runs on record.\n\nClients: " + clientList + ".",
	}
	in := a.newInstallation(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := in.choose(args[0]); err != nil {
			return err
		}
		hooks, servers, err := in.files()
		if err != nil {
			return err
		}
		names := []string{hooks, servers}
		if _, shared, user := install.HookFiles(in.project); hooks != "" && shared != user && !cmd.Flags().Changed("scope") {
			names = append(names, shared)
		}
		var changes []*install.Change
		for _, name := range names {
			if name != "" {
				change, err := in.Undo(name)
				if err != nil {
					return fmt.Errorf("%w; nothing was written", err)
				}
				changes = append(changes, change)
			}
		}
		return in.apply(changes, "Uninstalled. Restart "+in.Client.Title+" to apply it.")
	}
	return cmd
}

// apply shows some changes, and makes them unless this is a dry run.
func (in *installation) apply(changes []*install.Change, done string) error {
	for _, c := range changes {
		if c.Changes() {
			in.printf("%s\n", c.File.Path)
			for _, line := range install.Diff(in.Texts(c)) {
				in.printf("%s\n", secrets.Mask(strings.ReplaceAll(line, "\t", "    ")))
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
