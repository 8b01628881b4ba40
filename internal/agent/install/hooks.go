package install

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"mvdan.cc/sh/v3/shell"

	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
)

// A Hook is a handler in a client's settings that runs `gatekeeper hook`. It lies at hooks.EVENT[i], or in its hooks[j].
type Hook struct {
	Event, Matcher string
	Argv           []string
	Timeout        int    // in the client's unit; 0 for its default
	OnFailure      string // what the client does if the hook crashes or times out
	Partial        bool   // the client runs it only for some calls, or does not wait for it

	line       string // its command, as written
	failClosed bool
	at         path
}

func (d *document) hooks(c Client) (list []Hook) {
	if d.script {
		return d.pluginHooks(c)
	}
	for _, event := range slices.Sorted(maps.Keys(as[map[string]any](d.get(path{"hooks"})))) {
		for i, group := range as[[]any](d.get(path{"hooks", event})) {
			at := path{"hooks", event}.at(i)
			if c.hooks.Layout != setup.Nested {
				list = append(list, d.hook(c, at))
				continue
			}
			for j := range as[[]any](as[map[string]any](group)["hooks"]) {
				list = append(list, d.hook(c, at.to("hooks").at(j)))
			}
		}
	}
	return slices.DeleteFunc(list, func(h Hook) bool {
		at := slices.Index(h.Argv, "hook")
		return at <= 0 || !slices.Contains(h.Argv[at:], c.HookName()) || !isGatekeeper(h.Argv[0]) && !h.installed()
	})
}

func (d *document) hook(c Client, at path) Hook {
	members := as[map[string]any](d.get(at))
	h := Hook{
		Event: at[1], Matcher: as[string](d.get(at[:3].to("matcher"))), OnFailure: as[string](members["onFailure"]),
		Timeout: int(cmp.Or(as[float64](members["timeoutSec"]), as[float64](members["timeout"]))),
		line:    cmp.Or(as[string](members["bash"]), as[string](members["command"])), failClosed: members["failClosed"] == true, at: at,
	}
	h.Argv = argvOf(h.line, members["args"], c.hooks.Variables.Project)
	runs := members["type"] == "command" || members["type"] == nil && c.hooks.Layout == setup.Flat
	unheeded := members["async"] == true || members["asyncRewake"] == true
	h.Partial = !runs || unheeded || members["if"] != nil || !slices.Contains([]string{"", "*", ".*"}, h.Matcher)
	return h
}

func (h Hook) installed() bool { return slices.Contains(h.Argv, Marker) }

func argvOf(command string, args any, projectVariable string) []string {
	if args, direct := words(args); direct {
		return append([]string{command}, args...)
	}
	argv, _ := shell.Fields(simpleCommand(command), func(name string) string { // what is no simple command is not ours
		if name == projectVariable {
			project, _ := os.Getwd()
			return project
		}
		return os.Getenv(name)
	})
	return argv
}

// addHooks adds a handler for each event, except where a person has written one.
func (d *document) addHooks(c Client, program string, policy []string, windows bool) (kept []string) {
	argv := slices.Concat([]string{program, "hook", c.HookName()}, unconfined(policy), []string{Marker})
	if d.script {
		if d.text != "" {
			d.err = errors.New("it was not written by install; give it another name")
		}
		d.splice(0, 0, pluginText(c, argv))
		return nil
	}
	if c.hooks.Layout != setup.Nested && d.get(path{"version"}) == nil {
		d.add(nil, "version", "1")
	}
	if d.get(path{"hooks"}) == nil {
		d.add(nil, "hooks", "{}")
	}
	if _, ok := d.get(path{"hooks"}).(map[string]any); !ok {
		d.err = cmp.Or(d.err, errors.New("hooks is not an object"))
	}
	existing := d.hooks(c)
	for _, event := range c.hooks.Events {
		at := path{"hooks", event.Name}
		if slices.ContainsFunc(existing, func(h Hook) bool { return h.Event == event.Name }) {
			kept = append(kept, event.Name)
			continue
		}
		if d.get(at) == nil {
			d.add(path{"hooks"}, event.Name, "[]")
		}
		if _, ok := d.get(at).([]any); !ok {
			d.err = cmp.Or(d.err, fmt.Errorf("hooks.%s is not a list", event.Name))
		}
		value, err := entry(c, event, argv, windows)
		text, _ := json.Marshal(value, jsontext.WithIndent("\t"), jsontext.AllowInvalidUTF8(true)) // it has no value that can fail
		d.err = cmp.Or(d.err, err)
		d.add(at, "", string(text))
	}
	return kept
}

// removeHooks undoes addHooks.
func (d *document) removeHooks(c Client, original *document) {
	for _, h := range slices.Backward(d.hooks(c)) {
		if !h.installed() {
			continue
		}
		if d.script {
			d.reset("")
			return
		}
		if len(h.at) > 3 && len(d.children(h.at[:4])) > 1 { // the user has put another in its group
			d.remove(h.at)
		} else {
			d.remove(h.at[:3])
		}
		d.tidy(h.at[:2], original)
		d.tidy(h.at[:1], original)
		if d.get(path{"hooks"}) == nil && d.get(path{"version"}) != nil && original.get(path{"version"}) == nil && c.hooks.Layout != setup.Nested {
			d.remove(path{"version"})
		}
		d.tidy(nil, original)
	}
}
