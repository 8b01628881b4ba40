package install

import (
	"cmp"
	"encoding/json"
	"os"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
)

// orBlock follows the command of a hook whose client runs the call unless the exit code is 2.
const orBlock = " || exit 2"

// A handler is a hook as it is written, in any [setup.Layout].
type handler struct {
	Type       string   `json:"type,omitzero"`
	Command    string   `json:"command,omitzero"`
	Args       []string `json:"args,omitzero"`
	Bash       string   `json:"bash,omitzero"`
	PowerShell string   `json:"powershell,omitzero"`
	Timeout    int      `json:"timeout,omitzero"`
	TimeoutSec int      `json:"timeoutSec,omitzero"`
	OnFailure  string   `json:"onFailure,omitzero"`
	FailClosed bool     `json:"failClosed,omitzero"`
}

// entry returns what is added to an event's list. With windows, the client's shell is not a POSIX one.
func entry(c Client, event setup.Event, argv []string, windows bool) (any, error) {
	line, err := shellLine(argv)
	h := handler{Type: "command", Command: line, Timeout: event.Timeout, OnFailure: event.OnFailure}
	switch {
	case windows && c.hooks.TakesArgs: // its shell may be Git Bash or PowerShell
		h.Command, h.Args, err = argv[0], argv[1:], nil
	case windows:
		h.Command = powerShellLine(argv)
	case event.Gates && c.hooks.FailsOpen:
		h.Command += orBlock
	}
	switch c.hooks.Layout {
	case setup.ByShell:
		return handler{Type: "command", Bash: line, PowerShell: powerShellLine(argv), TimeoutSec: event.Timeout}, err
	case setup.Flat:
		return handler{Command: h.Command, Timeout: event.Timeout, FailClosed: event.Gates}, err
	default:
		return map[string][]handler{"hooks": {h}}, err
	}
}

func shellLine(argv []string) (line string, err error) {
	var quoted []string
	for _, word := range argv {
		text, bad := syntax.Quote(word, syntax.LangPOSIX)
		err, quoted = cmp.Or(err, bad), append(quoted, text)
	}
	return strings.Join(quoted, " "), err
}

const powerShellEnd = "; exit $LASTEXITCODE" // which PowerShell would turn into 1

func powerShellLine(argv []string) string {
	line := "&"
	for _, word := range argv {
		line += " '" + strings.NewReplacer("'", "''", "‘", "‘‘", "’", "’’").Replace(word) + "'"
	}
	return line + powerShellEnd
}

// simpleCommand returns a handler's command line without what [entry] puts around it.
func simpleCommand(line string) string {
	if inner, found := strings.CutSuffix(line, powerShellEnd); found {
		return strings.TrimPrefix(inner, "& ")
	}
	return strings.TrimSuffix(line, orBlock)
}

// The line of a plugin that holds its command.
const (
	commandStart = "\nconst command = "
	commandEnd   = ";\n"
)

func pluginText(c Client, argv []string) string {
	list, _ := json.Marshal(argv) // strings always encode
	return strings.Replace(c.hooks.Plugin, commandStart+"[]", commandStart+string(list), 1)
}

// pluginHooks returns the hooks that a plugin stands for. One that has been edited is partial.
func (d *document) pluginHooks(c Client) (list []Hook) {
	text := strings.ReplaceAll(d.text, "\r\n", "\n")
	_, rest, _ := strings.Cut(text, commandStart)
	literal, _, _ := strings.Cut(rest, commandEnd)
	var argv []string
	if json.Unmarshal([]byte(literal), &argv) != nil || !slices.Contains(argv, Marker) {
		return nil
	}
	for _, event := range c.hooks.Events {
		list = append(list, Hook{Event: event.Name, Argv: argv, Partial: text != pluginText(c, argv)})
	}
	return list
}

// Servers returns an agent's MCP servers for the current project, as far as its files can be read.
func Servers(a agent.Agent) map[string]setup.Server {
	project, _ := os.Getwd() // without one, there are only the user's
	c, servers := newClient(a, project), map[string]setup.Server{}
	files, _ := openSettings(setup.Distinct(c.Servers.User, c.Servers.Project, c.Servers.Own))
	for _, f := range files {
		for _, s := range f.Servers(c, project) {
			servers[s.Name] = setup.Server{Command: s.Command, Args: s.Args, URL: s.URL}
		}
	}
	return servers
}

// Hooked reports whether an agent's own settings have Gatekeeper judge every call in the current project.
func Hooked(a agent.Agent) bool {
	project, _ := os.Getwd() // without one, there are only the user's
	c := newClient(a, project)
	files, _ := openSettings(c.ownSettings()) // one that is broken runs no hook
	hooks := files.hooks(c)
	return !slices.ContainsFunc(c.hooks.Events, func(e setup.Event) bool {
		return e.Gates && !slices.ContainsFunc(hooks, func(h Hook) bool { return h.Event == e.Name && !h.Partial })
	})
}
