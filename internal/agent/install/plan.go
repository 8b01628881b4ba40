package install

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/internal/agent/wrapped"
	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// New returns an Installer for a client's settings of a scope: local, project or user.
// home is the state folder. Receipts stay there, whatever store the config names.
func New(client, scope, project, home string) (Installer, error) {
	in := Installer{Scope: strings.ToLower(scope), Project: project, home: home, direct: runtime.GOOS == "windows"}
	if !among("local project user", in.Scope) {
		return in, fmt.Errorf("--scope %q is not local, project or user", in.Scope)
	}
	client = strings.ToLower(client)
	i := slices.IndexFunc(agent.All(), func(a agent.Agent) bool { return client != "" && (client == a.Name || client == a.Alias) })
	if i < 0 {
		return in, fmt.Errorf("%q is not one of %s; did you mean %q?", client, strings.Join(agent.Names(), ", "), suggest.Nearest(client, agent.Names()))
	}
	in.Client = newClient(agent.All()[i], project)
	if hooks, servers := in.files(); hooks == "" && len(servers) == 0 {
		return in, fmt.Errorf("%s has no settings of the scope %s here; try another --scope, and check that HOME is set", in.Client.Title, in.Scope)
	}
	store, err := recorder.OpenStore(recorder.Options{Home: home})
	if err == nil {
		in.Receipts = store.Files()
	}
	return in, err
}

// Configure gives the Installer the config and the store that the installed commands will have.
// With offline, no server is asked whether it needs a sign-in.
func (in *Installer) Configure(ctx context.Context, cfg *config.File, store *recorder.Store, offline bool) {
	in.Variables, in.Database = cfg.Variables(), cfg.Store != ""
	in.Vet = func(server Server) error { return vet(ctx, cfg, store, server, offline) }
}

// files returns the scope's file of hooks and its files of servers. Either may be empty.
func (in Installer) files() (hooks string, servers []string) {
	c, hooked := in.Client.Servers, in.Client.Hook != nil
	present := slices.DeleteFunc(setup.Distinct(c.Project, c.Own), func(name string) bool { return !exists(name) })
	switch local, shared, user := in.Client.hookFiles(); {
	case hooked && in.Scope == "user":
		return user, nil // the client keeps rewriting the file with the user's own servers, so those are left to the hook
	case hooked && in.Scope == "project":
		return shared, setup.Distinct(c.Project)
	case hooked:
		return local, setup.Distinct(c.Project)
	case in.Scope != "user" && len(present) > 0:
		return "", present
	case in.Scope == "project":
		return "", setup.Distinct(c.Project)
	}
	return "", setup.Distinct(c.User)
}

func exists(name string) bool {
	_, err := os.Lstat(name)
	return err == nil
}

// Install returns the changes that set Gatekeeper up. The first is to a file of the client's.
func (in Installer) Install() (changes []*Change, err error) {
	if in.Program, err = in.program(); err != nil {
		return nil, err
	}
	values := in.toSave()
	if in.Policy = in.forTeammates(slices.Clone(in.Policy)); len(values) > 0 && in.Scope != "project" {
		in.Policy = append(in.Policy, EnvFileFlag, in.savedFile())
	}
	hooks, servers := in.files()
	found := hooks != ""
	if found {
		c, err := in.Hooks(hooks)
		if err != nil {
			return nil, err
		}
		changes = append(changes, c)
	}
	for _, name := range servers {
		c, err := in.Wrap(name)
		if err != nil {
			return nil, err
		}
		changes, found = append(changes, c), found || len(c.File.Servers(in.Client, in.Project)) > 0
	}
	if !found {
		return nil, fmt.Errorf("%s has no MCP servers in %s, so there is nothing to wrap; add one, or try another --scope%s", in.Client.Title,
			strings.Join(servers, " or "), in.Client.Elsewhere)
	}
	changes[0].Notes = append(changes[0].Notes, in.cautions()...)
	return in.withOwnFiles(changes, values, true)
}

// cautions returns what would keep an installation from working as it was checked.
func (in Installer) cautions() (notes []string) {
	if os.Getenv(keyVariable) != "" && in.Client.Passing != agent.PassesNoOTel && in.Client.Passing != agent.PassesListed {
		notes = append(notes, keyVariable+" is never saved, and "+in.Client.Title+" may not pass it on; install with --key-file.")
	}
	managed, _ := openSettings(in.Client.managedSettings()) // doctor names one that is broken
	if key, name := in.Client.barred(managed); key != "" {
		notes = append(notes, fmt.Sprintf("These hooks will not run, as %s sets %s; ask its administrator to add them there.", name, key))
	}
	return append(notes, in.hooksAtRoot()...)
}

func (in Installer) hooksAtRoot() []string {
	root, _ := openSettings(setup.Distinct(in.Client.inheritedSettings())) // doctor names one that is broken
	if len(root.hooks(in.Client)) == 0 {
		return nil
	}
	return []string{"The hooks in " + root[0].Path + " run here too; change them from that project's folder."}
}

// Uninstall returns the changes that undo Install. With shared, the hooks of the scope project go too.
func (in Installer) Uninstall(shared bool) (changes []*Change, err error) {
	hooks, names := in.files()
	if _, project, user := in.Client.hookFiles(); shared && hooks != "" && project != user {
		names = append(names, project)
	}
	for _, name := range setup.Distinct(append([]string{hooks}, names...)...) {
		c, err := in.Undo(name)
		if err != nil {
			return nil, err
		}
		changes = append(changes, c)
	}
	changes[0].Notes = append(changes[0].Notes, in.hooksAtRoot()...)
	return in.withOwnFiles(changes, nil, false)
}

// withOwnFiles adds the changes to the saved variables and to git's list of what to leave alone.
func (in Installer) withOwnFiles(changes []*Change, values map[string]string, installed bool) ([]*Change, error) {
	if len(values) > 0 || !in.savedInUse(changes) {
		if len(values) == 0 {
			values = nil
		}
		c, err := save(in.savedFile(), values)
		if err != nil {
			return nil, err
		}
		changes = append(changes, c)
	}
	if hooks, _ := in.files(); hooks != "" && in.Scope == "local" {
		c, err := in.exclude(hooks, installed)
		if err != nil {
			return nil, err
		} else if c != nil {
			changes = append(changes, c)
		}
	}
	return changes, nil
}

func (in Installer) savedFile() string {
	project := in.Project
	if _, servers := in.files(); in.Scope == "user" || slices.Contains(servers, in.Client.Servers.User) {
		project = ""
	}
	return filepath.Join(savedFolder(in.home, project), in.Client.Name+".json")
}

// savedInUse reports whether settings of another scope, which some changes leave alone, name the saved variables.
func (in Installer) savedInUse(changes []*Change) bool {
	others := slices.DeleteFunc(setup.Distinct(in.Client.hookFiles()), func(name string) bool {
		return slices.ContainsFunc(changes, func(c *Change) bool { return c.File.Path == name })
	})
	files, _ := openSettings(others) // one that is broken runs no hook
	return slices.ContainsFunc(files.hooks(in.Client), func(h Hook) bool { return slices.Contains(h.Argv, in.savedFile()) })
}

// program returns how a client is to start this program. A path works where the
// PATH is not the shell's, as in a desktop app, but not for teammates.
func (in Installer) program() (string, error) {
	onPath, err := exec.LookPath("gatekeeper")
	switch {
	case in.Scope == "project" && err != nil:
		return "", errors.New("settings for teammates start `gatekeeper` by name, and it is not on your PATH")
	case in.Scope == "project":
		return "gatekeeper", nil
	case err == nil && filepath.IsAbs(onPath) && wrapped.IsSelf(onPath):
		return onPath, nil // a package manager's link outlasts an upgrade, while its target does not
	}
	return os.Executable()
}

// forTeammates makes paths inside the project relative again in settings that
// are to be committed. A hook enters the project, and its agent starts servers there.
func (in Installer) forTeammates(args []string) []string {
	for i, arg := range args {
		if rel, err := filepath.Rel(in.Project, arg); err == nil && filepath.IsLocal(rel) && in.Scope == "project" && in.Client.Hook != nil {
			args[i] = "./" + filepath.ToSlash(rel)
		}
	}
	return args
}
