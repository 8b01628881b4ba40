package install

import (
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/agent/wrapped"
)

// A Checkup examines the clients' settings for a project. It starts no server and changes no setting.
type Checkup struct {
	Project string
	// Own is what doctor's own config and environment come to. It is zero if they do not load.
	Own Setup
	// Report takes a finding, whose status is "ok", "note" or "problem". It may get one several times.
	Report func(status, subject, message, fix string)
	// Load returns what the arguments of `run` or `hook` come to in the process's environment, which a Checkup changes around it.
	Load func(args []string) (Setup, error)
	// Served reports whether a server on HTTP is behind `gatekeeper serve`.
	Served func(Server) bool

	faults   int
	exported bool // a finding says where spans go
	probes   map[string]error
}

func (d *Checkup) add(status, subject, message, fix string) {
	if status == "problem" {
		d.faults++
	}
	d.Report(status, subject, message, fix)
}

// Run examines every client.
func (d *Checkup) Run() {
	d.probes = map[string]error{}
	report, reported := d.Report, false
	d.Report = func(status, subject, message, fix string) {
		reported = true
		report(status, subject, message, fix)
	}
	for _, client := range Clients(d.Project) {
		d.checkClient(client)
	}
	if !reported {
		d.add("note", "clients", "none has settings for this project or for you", "gatekeeper install CLIENT")
	}
	if !d.exported && d.Own.Home != "" {
		d.checkOwnSpans()
	}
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
	hooked, names := "", distinct(client.Project, client.Also, client.User)
	if client.Name == "claude" {
		hooked = d.checkHooks(client)
	} else if client.Name == "copilot" && !exists(filepath.Dir(client.User)) {
		names = distinct(client.Also) // the project's other file is Claude Code's
	}
	for _, f := range d.open(client, names) {
		fix := "gatekeeper install " + client.Name
		if f.Path == client.User && client.Project != "" && client.Name != "claude" {
			fix += " --scope user"
		}
		for _, s := range f.Servers(client, d.Project) {
			subject := client.Name + " server " + s.Name
			switch {
			case s.Disabled:
			case s.Wrapped():
				d.checkWrapped(client, f, s, hooked, fix)
			case d.Served(s):
				d.add("ok", subject, "behind `gatekeeper serve`", "")
			case hooked != "":
				d.add("ok", subject, "not wrapped, so the hook judges its calls", "")
			case client.Also != "" && weakens(d.Project, f.Path, s) != nil:
				d.add("problem", subject, "unguarded, in "+f.Path+", where wrapping it would weaken Claude Code", "move it to "+client.Also+", and then "+fix)
			case s.SignIn:
				d.add("problem", subject, "unguarded, in "+f.Path, "gatekeeper login URL, and then "+fix)
			default:
				d.add("problem", subject, "unguarded, in "+f.Path, fix)
			}
		}
	}
}

func (d *Checkup) checkWrapped(client Client, f *File, s Server, hooked, fix string) {
	subject := client.Name + " server " + s.Name
	if doc := parse(f.doc.text, f.doc.toml); s.marker() >= 0 {
		doc.unwrap(s, &document{})
		if err := weakens(d.Project, f.Path, doc.server(s.at)); err != nil {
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

const hooksSubject, hooksFix = "claude hooks", "gatekeeper install claude"

// checkHooks returns the policy that judges Claude Code's built-in tools, or "" if none does.
func (d *Checkup) checkHooks(client Client) (policy string) {
	own, managed := d.open(client, ownSettings(d.Project)), d.open(client, managedSettings())
	hooks := managed.hooks()
	barredBy, barredIn := hooksBarred(managed)
	disabledIn := own.switchedOn("disableAllHooks") // which spares the managed ones
	switch {
	case barredBy == "disableAllHooks" || barredBy != "" && len(hooks) == 0:
		d.add("problem", hooksSubject, "none of Gatekeeper's runs, as "+barredIn+" sets "+barredBy+", so the built-in tools are unguarded",
			"ask its administrator to lift that, or to put Gatekeeper's hooks in the managed settings")
		return ""
	case barredBy != "", disabledIn != "" && len(hooks) > 0:
		disabledIn = ""
	default:
		hooks = append(hooks, own.hooks()...)
	}
	if len(hooks) == 0 {
		if len(own) > 0 || slices.ContainsFunc([]string{client.Project, client.User, filepath.Join(d.Project, ".claude")}, exists) {
			d.add("problem", hooksSubject, "there are none, so Bash, Write and the other built-in tools are unguarded", hooksFix)
		}
		return ""
	}
	before := d.faults
	policy = d.checkEvents(client, hooks)
	if disabledIn != "" {
		d.add("problem", hooksSubject, "they are switched off", "remove disableAllHooks from "+disabledIn)
		return ""
	}
	if d.faults == before {
		d.add("ok", hooksSubject, policy, "")
	}
	return policy
}

func (d *Checkup) checkEvents(client Client, hooks []Hook) (policy string) {
	const rewrite = "remove the hooks that run Gatekeeper, and then " + hooksFix
	for _, event := range HookEvents() {
		var commands []string
		for _, h := range hooks {
			if h.Event != event {
				continue
			}
			commands = append(commands, strings.Join(h.Argv, "\x00"))
			described, ok := d.checkCommand(client, Server{Command: h.Argv[0], Args: h.Argv[1:]}, hooksSubject, hooksFix)
			if h.Partial {
				d.add("problem", hooksSubject, "the one on "+event+" has a matcher or a condition, or is not waited for, so it misses calls", rewrite)
			} else if event == "PreToolUse" && ok {
				policy = described
			}
			if event == "PreToolUse" && !h.FailsClosed {
				d.add("problem", hooksSubject, "if the one on PreToolUse crashes or times out, the tool runs", `add "onFailure": "block" to it`)
			}
		}
		// The client runs identical commands once.
		if len(distinct(commands...)) > 1 {
			d.add("problem", hooksSubject, "several differ, so calls are judged and charged twice", "keep one, with gatekeeper uninstall claude --scope SCOPE")
		} else if len(commands) == 0 {
			d.add("problem", hooksSubject, "there is none on "+event, hooksFix)
		}
	}
	return policy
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
