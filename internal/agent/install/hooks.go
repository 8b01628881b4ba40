package install

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"mvdan.cc/sh/v3/shell"
	"mvdan.cc/sh/v3/syntax"

	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
)

// A Hook is a handler in a client's settings that runs `gatekeeper hook`. It lies at hooks.EVENT[i].hooks[j].
type Hook struct {
	Event, Matcher string
	Argv           []string
	OnFailure      string // what the client does if the hook crashes or times out
	Partial        bool   // the client runs it only for some calls, or does not wait for it

	at path
}

func (d *document) hooks(c Client) (list []Hook) {
	for _, event := range slices.Sorted(maps.Keys(as[map[string]any](d.get(path{"hooks"})))) {
		for i, group := range as[[]any](d.get(path{"hooks", event})) {
			group := as[map[string]any](group)
			for j, handler := range as[[]any](group["hooks"]) {
				handler := as[map[string]any](handler)
				h := Hook{
					Event: event, Matcher: as[string](group["matcher"]), Argv: argvOf(handler, c.hooks.Variables.Project),
					OnFailure: as[string](handler["onFailure"]), at: path{"hooks", event}.at(i).to("hooks").at(j),
				}
				unheeded := handler["async"] == true || handler["asyncRewake"] == true
				h.Partial = unheeded || handler["if"] != nil || !slices.Contains([]string{"", "*", ".*"}, h.Matcher)
				if at := slices.Index(h.Argv, "hook"); at > 0 && slices.Contains(h.Argv[at:], c.Name) && (isGatekeeper(h.Argv[0]) || h.installed()) {
					list = append(list, h)
				}
			}
		}
	}
	return list
}

func (h Hook) installed() bool { return slices.Contains(h.Argv, Marker) }

func argvOf(handler map[string]any, projectVariable string) []string {
	command := as[string](handler["command"])
	if args, direct := words(handler["args"]); direct {
		return append([]string{command}, args...)
	}
	argv, _ := shell.Fields(command, func(name string) string { // what is no simple command is not ours
		if name == projectVariable {
			project, _ := os.Getwd()
			return project
		}
		return os.Getenv(name)
	})
	return argv
}

// addHooks adds a handler for each event, except where a person has written one.
// With direct, the client runs it without a shell, as the one on Windows may be Git Bash or PowerShell.
func (d *document) addHooks(c Client, program string, policy []string, direct bool) (kept []string) {
	command, args := program, slices.Concat([]string{"hook", c.Name}, policy, []string{Marker})
	if !direct {
		var quoted []string
		for _, word := range append([]string{program}, args...) {
			text, err := syntax.Quote(word, syntax.LangPOSIX)
			d.err, quoted = cmp.Or(d.err, err), append(quoted, text)
		}
		command, args = strings.Join(quoted, " "), nil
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
		d.add(at, "", hookGroup(event, command, args))
	}
	return kept
}

func hookGroup(event setup.Event, command string, args []string) string {
	type handler struct {
		Type      string   `json:"type"`
		Command   string   `json:"command"`
		Args      []string `json:"args,omitzero"`
		Timeout   int      `json:"timeout,omitzero"`
		OnFailure string   `json:"onFailure,omitzero"`
	}
	h := handler{Type: "command", Command: command, Args: args, Timeout: event.Timeout, OnFailure: event.OnFailure}
	text, _ := json.Marshal(map[string][]handler{"hooks": {h}}, jsontext.WithIndent("\t"), jsontext.AllowInvalidUTF8(true)) // it has no value that can fail
	return string(text)
}

// removeHooks undoes addHooks.
func (d *document) removeHooks(c Client, original *document) {
	for _, h := range slices.Backward(d.hooks(c)) {
		if !h.installed() {
			continue
		}
		if len(d.children(h.at[:4])) > 1 { // the user has put another in its group
			d.remove(h.at)
		} else {
			d.remove(h.at[:3])
		}
		d.tidy(h.at[:2], original)
		d.tidy(h.at[:1], original)
		d.tidy(nil, original)
	}
}
