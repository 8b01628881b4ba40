// Package setup describes where an agent keeps its hooks, and what it tells the
// programs that it starts. An adapter fills it in, and install and wrapped read it.
package setup

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// Hooks describes the set-up of an agent that has them.
type Hooks struct {
	Events    []Event
	Variables Variables
	Layout    Layout
	Plugin    string // its text, for that layout, with the line `const command = [];`
	TakesArgs bool   // a hook can have args, and then runs without a shell
	FailsOpen bool   // a call runs unless a hook that fails exits with 2
	Gaps      string // what its hooks cannot guard, for doctor

	Untagged        bool // a call reaches its MCP server without the id that the hook has
	NamesServerOnce bool // only one of an MCP call's events names its server
	Borrows         bool // it also runs the hooks in Claude Code's settings

	// Guarded lists the other files and folders through which the hooks could be switched off or undercut.
	Guarded func(project string) []string
	// Dormant returns why the agent would not run the hooks in a file, and the fix, or "".
	Dormant func(Place) (why, fix string)
	// Distrusts reports whether the agent skips the hooks in a file until its user has trusted the project.
	Distrusts func(Place) bool
	Trust     *Trust // nil if a hook needs no record

	// Files returns the settings that can hold hooks: a project's personal ones, its
	// shared ones, and the user's. Every hook call asks, so it reads no file.
	Files func(project string) (local, shared, user string)
	// Inherited returns the settings of a main checkout that also hold in a folder of it, or "".
	Inherited func(project, checkout string) string
	// Managed lists an organization's settings. A later one wins.
	Managed func() []string
	// Off and ManagedOnly are the settings that switch off all hooks, and those that are not managed.
	Off, ManagedOnly string

	// Servers returns the MCP servers that the agent has for the current project, with its variables filled in.
	// If it is nil, they are read from the files that install wraps.
	Servers func() map[string]Server
	// Weakens returns which guard of the agent's a server in a file would lose behind Gatekeeper, or nil.
	// settings returns the user's own and the managed ones.
	Weakens func(file string, s Server, settings func() ([]File, error)) error
}

// Timeout is how many seconds an agent is told to wait for a hook. A hold ends after Patience, well before that.
const (
	Timeout  = 600
	Patience = Timeout*time.Second - time.Minute
)

// A Layout is how an agent's settings hold a hook.
type Layout int

// The layouts.
const (
	Nested  Layout = iota // hooks.EVENT[].hooks[], with a command
	Flat                  // hooks.EVENT[], with a command and failClosed
	ByShell               // hooks.EVENT[], with a line for bash and one for PowerShell
	Plugin                // a script, which is the whole file
)

// A Trust says how an agent records the hooks that its user has reviewed: as hooks.state.KEY.trusted_hash in a file.
type Trust struct {
	File string
	// Record returns the record of a hook. place is GROUP:INDEX in its event's list.
	Record func(file, event, place, command string, timeout int) (key, hash string)
}

// A Place is a file of hooks, as it is used in a project.
type Place struct {
	File, Project string
	Folders       []string // the project's, and its repository's
	// Setting returns a value in a file of settings, or nil.
	Setting func(file string, keys ...string) any
}

// An Event is one for which the agent must run the hook.
type Event struct {
	Name      string
	Gates     bool   // a call waits on it
	Timeout   int    // in the agent's unit; 0 for its default
	OnFailure string // the value that makes a crash or a time-out block, if the agent has one
}

// Variables names those that the agent sets for its hooks and servers. Any may be empty.
type Variables struct {
	Session, Project string
	PID              string // of the agent itself
}

// A Server is an MCP server in an agent's settings.
type Server struct {
	Command string
	Args    []string
	URL     string
	Headers map[string]any
}

// A File is a file of settings, as parsed.
type File struct {
	Path    string
	Members map[string]any
}

// Under joins the parts of a path, and returns "" unless it is absolute.
func Under(parts ...string) string {
	if path := filepath.Join(parts...); filepath.IsAbs(path) {
		return path
	}
	return ""
}

// Home returns a variable's value, or else a folder in the user's home.
func Home(variable, folder string) string {
	home, _ := os.UserHomeDir() // without one, there are no such files
	return cmp.Or(os.Getenv(variable), Under(home, folder))
}

// NamesGatekeeper reports whether a list in some settings has a command of Gatekeeper's.
func NamesGatekeeper(list []any) bool {
	return slices.ContainsFunc(list, func(item any) bool {
		text, _ := item.(string)
		return strings.Contains(text, "gatekeeper")
	})
}

// Distinct returns the first of each text that is not empty.
func Distinct(texts ...string) (list []string) {
	for _, text := range texts {
		if text != "" && !slices.Contains(list, text) {
			list = append(list, text)
		}
	}
	return list
}
