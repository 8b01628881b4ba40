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
	a, known := agent.Named(client)
	if client = strings.ToLower(client); !known {
		return in, fmt.Errorf("%q is not one of %s; did you mean %q?", client, strings.Join(agent.Names(), ", "), suggest.Nearest(client, agent.Names()))
	}
	in.Client = newClient(a, project)
	_, shared, user := in.Client.hookFiles()
	in.hooksFile = map[string]string{"local": in.Client.localHooks(), "project": shared, "user": user}[in.Scope]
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
	hooks, c := in.hooksFile, in.Client.Servers
	present := slices.DeleteFunc(setup.Distinct(c.Project, c.Own), func(name string) bool {
		if name != hooks {
			return !exists(name)
		}
		f, err := Open(name) // it may be there for the hooks alone
		return err == nil && len(f.Servers(in.Client, in.Project)) == 0
	})
	switch {
	case in.Client.RewritesUser && in.Scope == "user":
		return hooks, nil
	case in.Scope != "user" && len(present) > 0:
		return hooks, present
	case in.Client.RewritesUser || in.Scope == "project":
		return hooks, setup.Distinct(c.Project)
	}
	return hooks, setup.Distinct(c.User)
}

// jobs returns a job for each file that the installation has a part in. That of the hooks is the first.
func (in Installer) jobs() (jobs []job) {
	hooks, servers := in.files()
	trust := ""
	if in.Client.hooks.Trust != nil && hooks != "" {
		trust = in.Client.hooks.Trust.File
	}
	for _, name := range setup.Distinct(slices.Concat([]string{hooks}, servers, []string{trust})...) {
		j := job{name: name, hooks: name == hooks, servers: slices.Contains(servers, name)}
		if name == trust {
			j.trust = hooks
		}
		jobs = append(jobs, j)
	}
	return jobs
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
	in.saves = len(values) > 0 && in.Scope != "project"
	in.Policy = in.forTeammates(slices.Clone(in.Policy))
	var hooks *Change
	for _, j := range in.jobs() {
		c, err := in.do(j, hooks)
		if err != nil {
			return nil, err
		}
		if changes = append(changes, c); j.hooks {
			hooks = c
		}
	}
	if first := changes[0].File; hooks == nil && len(first.Servers(in.Client, in.Project)) == 0 {
		return nil, fmt.Errorf("%s has no MCP servers in %s, so there is nothing to wrap; add one, or try another --scope", in.Client.Title, first.Path)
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
	switch why, fix := in.Client.dormant(in.hooksFile); {
	case why != "":
		notes = append(notes, "These hooks will not run, as "+why+"; "+fix+".")
	case in.Client.distrusts(in.hooksFile):
		notes = append(notes, "These hooks run once you have told "+in.Client.Title+" to trust this folder.")
	case in.Scope == "local" && in.hooksAreUsers():
		notes = append(notes, "The hooks are in your own settings, and so hold in every project. "+in.Client.Title+" runs a project's only if it trusts the folder.")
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
	jobs := in.jobs()
	if local, project, user := in.Client.hookFiles(); shared && project != local && project != user {
		jobs = append(jobs, job{name: project, hooks: true})
	}
	for _, j := range jobs {
		c, _, _, err := in.undo(j)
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
	if len(values) == 0 {
		values = nil
	}
	for _, name := range in.savedFiles() {
		if values == nil && in.savedInUse(name, changes) {
			continue
		}
		c, err := save(name, values)
		if err != nil {
			return nil, err
		}
		changes = append(changes, c)
	}
	hooks, _ := in.files()
	if local, _, _ := in.Client.hookFiles(); hooks != "" && hooks == local && in.Scope != "user" {
		c, err := in.exclude(hooks, installed && in.Scope == "local")
		if err != nil {
			return nil, err
		} else if c != nil {
			changes = append(changes, c)
		}
	}
	return changes, nil
}

// savedFile returns the file of variables for the project's settings, or for the user's, which outlast any one project's.
func (in Installer) savedFile(users bool) string {
	project := in.Project
	if users || in.Scope == "user" {
		project = ""
	}
	return filepath.Join(savedFolder(in.home, project), in.Client.Name+".json")
}

func (in Installer) hooksAreUsers() bool {
	local, _, user := in.Client.hookFiles()
	return in.hooksFile == user && user != local
}

func (in Installer) savedFiles() (names []string) {
	for _, j := range in.jobs() {
		if j.hooks || j.servers && exists(j.name) {
			names = append(names, in.savedFile(j.name == in.Client.Servers.User || j.hooks && in.hooksAreUsers()))
		}
	}
	return setup.Distinct(names...)
}

// withSaved returns the Installer with the flag that names its saved variables, if it has any.
func (in Installer) withSaved(users bool) Installer {
	if in.saves {
		in.Policy = append(slices.Clone(in.Policy), EnvFileFlag, in.savedFile(users))
	}
	return in
}

// savedInUse reports whether hooks that are left after some changes name a file of saved variables.
func (in Installer) savedInUse(saved string, changes []*Change) bool {
	files, _ := openSettings(setup.Distinct(in.Client.hookFiles())) // one that is broken runs no hook
	for _, f := range files {
		if i := slices.IndexFunc(changes, func(c *Change) bool { return c.File.Path == f.Path }); i >= 0 {
			f.doc.reset(changes[i].text)
		}
	}
	return slices.ContainsFunc(files.hooks(in.Client), func(h Hook) bool { return slices.Contains(h.Argv, saved) })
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
		if rel, err := filepath.Rel(in.Project, arg); err == nil && filepath.IsLocal(rel) && in.Scope == "project" && in.Client.StartsInProject {
			args[i] = "./" + filepath.ToSlash(rel)
		}
	}
	return args
}
