package install

import (
	"context"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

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
