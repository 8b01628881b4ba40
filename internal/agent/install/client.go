// Package install puts Gatekeeper into the settings of agents, takes it out again, and checks what is there.
package install

import (
	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
)

// A Client is an agent, with its files for a project.
type Client struct {
	agent.Agent
	Servers agent.Files
	hooks   setup.Hooks // zero if it has no hook
	project string
}

func newClient(a agent.Agent, project string) Client {
	c := Client{Agent: a, Servers: a.Files(project), project: project}
	if a.Hook != nil {
		c.hooks = a.Hook.Setup()
	}
	return c
}

func clients(project string) (list []Client) {
	for _, a := range agent.All() {
		list = append(list, newClient(a, project))
	}
	return list
}

// Settings lists every file that can install Gatekeeper for a project, whether or not it exists.
// Clients that start in a subfolder or a linked work tree read those of its repository too.
func Settings(project string) (paths []string) {
	repo := checkoutOf(project)
	for _, dir := range setup.Distinct(project, repo.root, repo.main) {
		for _, c := range clients(dir) {
			paths = append(paths, setup.Distinct(c.hookFiles())...)
			paths = append(paths, c.Servers.Project, c.Servers.Own, c.Servers.User)
		}
	}
	return setup.Distinct(paths...)
}

// Protected is [Settings], with the other files and folders through which an agent could get round its hook.
func Protected(project string) []string {
	paths := Settings(project)
	for _, c := range clients(project) {
		if c.hooks.Guarded != nil {
			paths = append(paths, c.hooks.Guarded(project)...)
		}
	}
	return setup.Distinct(paths...)
}

func (c Client) hookFiles() (local, shared, user string) {
	if c.hooks.Files == nil {
		return "", "", ""
	}
	return c.hooks.Files(c.project)
}

// inheritedSettings returns the main checkout's settings, if the client reads those too, or "".
func (c Client) inheritedSettings() string {
	if c.hooks.Inherited == nil {
		return ""
	}
	return c.hooks.Inherited(c.project, checkoutOf(c.project).main)
}

// ownSettings lists the settings with hooks that a user can write. A later one wins.
func (c Client) ownSettings() []string {
	local, shared, user := c.hookFiles()
	return setup.Distinct(user, shared, local, c.inheritedSettings())
}

func (c Client) managedSettings() []string {
	if c.hooks.Managed == nil {
		return nil
	}
	return c.hooks.Managed()
}

// barred returns the managed setting that keeps a user's own hooks from running, and its file.
func (c Client) barred(managed settingsFiles) (key, name string) {
	for _, key := range setup.Distinct(c.hooks.Off, c.hooks.ManagedOnly) {
		if name := managed.switchedOn(key); name != "" {
			return key, name
		}
	}
	return "", ""
}

// weakened returns an agent that would lose a guard of its own if a server in a file were wrapped, and
// which guard. It asks them all, as agents share files. The error is nil if there is none.
func weakened(project, file string, s Server) (title string, loss error) {
	server := setup.Server{Command: s.Command, Args: s.Args, URL: s.URL, Headers: as[map[string]any](s.members["headers"])}
	for _, c := range clients(project) {
		if c.hooks.Weakens == nil {
			continue
		}
		if loss := c.hooks.Weakens(file, server, c.readSettings); loss != nil {
			return c.Title, loss
		}
	}
	return "", nil
}

func (c Client) readSettings() (parsed []setup.File, err error) {
	files, faults := openSettings(append(c.ownSettings(), c.managedSettings()...))
	if len(faults) > 0 {
		return nil, faults[0]
	}
	for _, f := range files {
		parsed = append(parsed, setup.File{Path: f.Path, Members: as[map[string]any](f.doc.get(nil))})
	}
	return parsed, nil
}

// settingsFiles are settings that exist, in the order in which they win.
type settingsFiles []*File

// openSettings returns the files that can be read, and the faults of the others.
func openSettings(names []string) (files settingsFiles, faults []error) {
	for _, name := range names {
		if f, err := Open(name); err != nil {
			faults = append(faults, err)
		} else if f.Exists {
			files = append(files, f)
		}
	}
	return files, faults
}

// switchedOn returns the file by which a setting is true, or "".
func (files settingsFiles) switchedOn(key string) (name string) {
	for _, f := range files {
		if on, given := f.doc.get(path{key}).(bool); on {
			name = f.Path
		} else if given {
			name = ""
		}
	}
	return name
}

func (files settingsFiles) hooks(c Client) (hooks []Hook) {
	for _, f := range files {
		hooks = append(hooks, f.Hooks(c)...)
	}
	return hooks
}
