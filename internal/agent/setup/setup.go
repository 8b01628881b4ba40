// Package setup describes where an agent keeps its hooks, and what it tells the
// programs that it starts. An adapter fills it in, and install and wrapped read it.
package setup

import (
	"path/filepath"
	"slices"
)

// Hooks describes the set-up of an agent that has them.
type Hooks struct {
	Events    []Event
	Variables Variables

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
	Servers func() map[string]Server
	// Weakens returns which guard of the agent's a server in a file would lose behind Gatekeeper, or nil.
	// settings returns the user's own and the managed ones.
	Weakens func(file string, s Server, settings func() ([]File, error)) error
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

// Distinct returns the first of each text that is not empty.
func Distinct(texts ...string) (list []string) {
	for _, text := range texts {
		if text != "" && !slices.Contains(list, text) {
			list = append(list, text)
		}
	}
	return list
}
