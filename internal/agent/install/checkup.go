package install

import (
	"cmp"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/internal/agent/wrapped"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Checkup examines the set-up for a project. It starts no server and changes no setting.
type Checkup struct {
	Project string
	// These are doctor's own config and store, and what they come to. Fault is why they do not load.
	Config *config.File
	Store  *recorder.Store
	Own    Setup
	Fault  error
	// Load returns what the arguments of `run` or `hook` come to in the process's environment, which a Checkup changes around it.
	Load func(args []string) (Setup, error)

	found    []Finding
	faults   int
	exported bool // a finding says where spans go
	probes   map[string]error
}

// A Finding is one thing that a Checkup has found.
type Finding struct {
	Status  string `json:"status"` // "ok", "note" or "problem"
	Subject string `json:"subject"`
	Message string `json:"message"`
	Fix     string `json:"fix,omitempty"`
}

// add reports a finding, and counts it among the faults if it is a problem.
func (d *Checkup) add(status, subject, message, fix string) {
	if status == "problem" {
		d.faults++
	}
	d.report(status, subject, message, fix)
}

func (d *Checkup) report(status, subject, message, fix string) {
	if f := (Finding{status, subject, message, fix}); !slices.Contains(d.found, f) {
		d.found = append(d.found, f)
	}
}

// Run examines the config, the store and every client.
func (d *Checkup) Run(ctx context.Context) []Finding {
	d.probes = map[string]error{}
	d.checkOwn(ctx)
	own := len(d.found)
	for _, client := range clients(d.Project) {
		d.checkClient(client)
	}
	if len(d.found) == own {
		d.add("note", "clients", "none has settings for this project or for you", "gatekeeper install CLIENT")
	}
	if !d.exported && d.Own.Home != "" {
		d.checkOwnSpans()
	}
	return d.found
}

// open returns those of some files that exist and parse.
func (d *Checkup) open(client Client, names []string) settingsFiles {
	files, faults := openSettings(names)
	for _, err := range faults {
		d.add("problem", client.Name, err.Error(), "correct the file")
	}
	return files
}

func (d *Checkup) checkClient(client Client) {
	files := client.Servers
	hooked, names := "", setup.Distinct(files.Project, files.Own, files.User)
	if client.Hook != nil && (client.Shares == "" || exists(files.Project) || exists(files.User)) {
		hooked = d.checkHooks(client)
	}
	if hooked == "" && files.Own != "" && !exists(filepath.Dir(files.User)) {
		names = []string{files.Own} // with no sign of this client, the project's other file is not held against it
	}
	for _, f := range d.open(client, names) {
		fix := installCommand(client)
		if f.Path == files.User && files.Project != "" && !client.RewritesUser {
			fix += " --scope user"
		}
		for _, s := range f.Servers(client, d.Project) {
			subject := client.Name + " server " + s.Name
			switch {
			case s.Disabled:
			case s.Wrapped():
				d.checkWrapped(client, f, s, hooked, fix)
			case d.Fault == nil && served(d.Config, d.Store, s):
				d.add("ok", subject, "behind `gatekeeper serve`", "")
			case hooked != "":
				d.add("ok", subject, "not wrapped, so the hook judges its calls", "")
			default:
				d.unguarded(client, f, s, fix)
			}
		}
	}
}

func (d *Checkup) unguarded(client Client, f *File, s Server, fix string) {
	message := "unguarded, in " + f.Path
	other, loss := weakened(d.Project, f.Path, s)
	switch {
	case client.Servers.Own != "" && loss != nil:
		message += ", where wrapping it would weaken " + other
		fix = "move it to " + client.Servers.Own + ", and then " + fix
	case s.SignIn:
		fix = "gatekeeper login URL, and then " + fix
	}
	d.add("problem", client.Name+" server "+s.Name, message, fix)
}

func (d *Checkup) checkWrapped(client Client, f *File, s Server, hooked, fix string) {
	subject := client.Name + " server " + s.Name
	if doc := parse(f.doc.text, f.doc.toml); s.marker() >= 0 {
		doc.unwrap(s, &document{})
		if _, err := weakened(d.Project, f.Path, doc.server(s.at)); err != nil {
			d.add("problem", subject, "wrapped, though "+err.Error(), fix+", which unwraps it")
			return
		}
	}
	switch policy, ok := d.checkCommand(client, s, subject, fix); {
	case !ok:
	case hooked == "" || policy == hooked:
		d.add("ok", subject, "wrapped: "+policy, "")
	case s.ByHand():
		d.add("note", subject, "wrapped, with another policy than the hooks: "+policy, "if that is not meant, edit its flags in "+f.Path)
	default:
		d.add("note", subject, "wrapped, with another policy than the hooks: "+policy, fix+", with the policy for both")
	}
}

func installCommand(client Client) string { return "gatekeeper install " + client.Name }

// checkHooks returns the policy that judges a client's built-in tools, or "" if none does.
func (d *Checkup) checkHooks(client Client) (policy string) {
	subject := client.Name + " hooks"
	own, managed := d.open(client, client.ownSettings()), d.open(client, client.managedSettings())
	hooks := managed.hooks(client)
	barredBy, barredIn := client.barred(managed)
	disabledIn := own.switchedOn(client.hooks.Off) // which spares the managed ones
	switch {
	case barredBy != "" && (barredBy == client.hooks.Off || len(hooks) == 0):
		d.add("problem", subject, "none of Gatekeeper's runs, as "+barredIn+" sets "+barredBy+", so the built-in tools are unguarded",
			"ask its administrator to lift that, or to put Gatekeeper's hooks in the managed settings")
		return ""
	case barredBy != "", disabledIn != "" && len(hooks) > 0:
		disabledIn = ""
	default:
		hooks = append(hooks, own.hooks(client)...)
	}
	if len(hooks) == 0 {
		d.lacksHooks(client, len(own) > 0)
		return ""
	}
	before := d.faults
	policy = d.checkEvents(client, hooks)
	if disabledIn != "" {
		d.add("problem", subject, "they are switched off", "remove "+client.hooks.Off+" from "+disabledIn)
		return ""
	}
	if !d.checkActive(client, own) {
		return ""
	}
	if d.faults == before {
		d.add("ok", subject, policy, "")
	}
	if client.hooks.Gaps != "" {
		d.add("note", subject, "not guarded: "+client.hooks.Gaps, "")
	}
	return policy
}

// lacksHooks reports a client without hooks, if there is a sign that it is used.
func (d *Checkup) lacksHooks(client Client, hasSettings bool) {
	local, _, _ := client.hookFiles()
	signs := []string{cmp.Or(client.Servers.Own, client.Servers.Project), client.Servers.User, filepath.Dir(local)}
	if client.hooks.Layout == setup.Plugin {
		signs = append(client.hooks.Guarded(d.Project), filepath.Dir(filepath.Dir(local)))
	}
	if hasSettings || slices.ContainsFunc(signs, exists) {
		d.add("problem", client.Name+" hooks", "there are none, so Bash, Write and the other built-in tools are unguarded", installCommand(client))
	}
}

// checkActive reports whether the client will run the hooks in some files.
func (d *Checkup) checkActive(client Client, files settingsFiles) bool {
	for _, f := range files {
		if len(f.Hooks(client)) == 0 {
			continue
		}
		why, fix := client.dormant(f.Path)
		switch _, _, user := client.hookFiles(); {
		case !client.distrusts(f.Path):
		case client.distrusts(user) || !exists(filepath.Dir(client.Servers.User)): // it will ask when it is first started
			d.add("note", client.Name+" hooks", "they run only once "+client.Title+" trusts this folder", "")
		case client.Shares == "":
			why, fix = client.Title+" does not trust this folder", "start it here and trust the folder, or "+installCommand(client)+" --scope user"
		}
		if event := client.untrusted(f); event != "" {
			why, fix = "the one on "+event+" is not trusted, or is disabled", installCommand(client)
		}
		if why != "" {
			d.add("problem", client.Name+" hooks", "those in "+f.Path+" do not run, as "+why+", so the built-in tools are unguarded", fix)
			return false
		}
	}
	return true
}

func (d *Checkup) checkEvents(client Client, hooks []Hook) (policy string) {
	subject, fix := client.Name+" hooks", installCommand(client)
	if client.Passing == agent.PassesListed { // which holds for its servers alone
		client.Passing = agent.PassesAll
	}
	rewrite := "remove the hooks that run Gatekeeper, and then " + fix
	for _, event := range client.hooks.Events {
		var commands []string
		for _, h := range hooks {
			if h.Event != event.Name {
				continue
			}
			commands = append(commands, strings.Join(h.Argv, "\x00"))
			described, ok := d.checkCommand(client, Server{Command: h.Argv[0], Args: h.Argv[1:]}, subject, fix)
			if h.Partial {
				d.add("problem", subject, "the one on "+event.Name+" has a matcher or a condition, is no plain command, or is not waited for, so it misses calls", rewrite)
			} else if event.Gates && ok {
				policy = described
			}
			if fix := failsOpen(client, event, h); fix != "" {
				d.add("problem", subject, "if the one on "+event.Name+" crashes or times out, the tool runs", fix)
			}
		}
		// The client runs identical commands once.
		if len(setup.Distinct(commands...)) > 1 {
			d.add("problem", subject, "several differ, so calls are judged and charged twice", "keep one, with gatekeeper uninstall "+client.Name+" --scope SCOPE")
		} else if len(commands) == 0 {
			d.add("problem", subject, "there is none on "+event.Name, fix)
		}
	}
	return policy
}

// failsOpen returns the fix for a hook after whose failure the call runs, or "".
func failsOpen(client Client, event setup.Event, h Hook) string {
	switch {
	case !event.Gates:
	case event.OnFailure != "":
		if h.OnFailure != event.OnFailure {
			return `add "onFailure": "` + event.OnFailure + `" to it`
		}
	case client.hooks.Layout == setup.Flat && !h.failClosed:
		return `add "failClosed": true to it`
	case h.Timeout < event.Timeout:
		return fmt.Sprintf("give it a time-out of %d, which a hold does not reach", event.Timeout)
	case client.hooks.FailsOpen && simpleCommand(h.line) == h.line:
		return "end its command with" + orBlock
	}
	return ""
}

// checkCommand checks a command line of `run` or `hook` as far as it can without running it, and describes its policy.
func (d *Checkup) checkCommand(client Client, s Server, subject, fix string) (policy string, ok bool) {
	literal := func(words ...string) bool { return !strings.Contains(strings.Join(words, ""), "${") }
	if _, err := exec.LookPath(s.Command); err != nil && literal(s.Command) {
		d.add("problem", subject, "the program "+s.Command+" is not there", fix)
		return "", false
	} else if err == nil && !wrapped.IsSelf(s.Command) {
		d.add("note", subject, s.Command+" is not the program that is running now", fix)
	}
	own := s.ownArgs()
	// A relative path starts at a folder that only the client knows.
	if server := s.Args[min(len(own)+1, len(s.Args)):]; len(server) > 0 && literal(server[0]) && (filepath.IsAbs(server[0]) || filepath.Base(server[0]) == server[0]) {
		if _, err := exec.LookPath(server[0]); err != nil {
			d.add("problem", subject, "its command "+server[0]+" is not on your PATH", "install it, or give its full path")
			return "", false
		}
	}
	if !literal(own...) {
		return "not checked, as its flags hold variables", true
	}
	return d.checkSetup(client, s, subject, fix)
}
