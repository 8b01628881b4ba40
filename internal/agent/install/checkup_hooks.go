package install

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
)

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
