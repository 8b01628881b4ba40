// Package agent holds what differs from agent to agent. [All] is the table of
// them, and an adapter such as agent/claude fills in [Hook].
package agent

import (
	"cmp"
	"io"
	"os"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent/claude"
	"github.com/gatekeeper/gatekeeper/internal/agent/dialect"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
)

// A Hook translates between an agent and door/hook. It decides nothing.
type Hook interface {
	// Read reads one event. Even with an error it returns one, with as much as is sure: its
	// Kind says whether the fault blocks, and its Outcome how a result is withheld.
	Read(io.Reader) (*event.Event, error)
	// Encode returns what to print for a reply, which may be nothing. An error goes to stderr
	// with exit code 2. For [event.Reply.Fault] it returns whichever of the two blocks the call.
	Encode(*event.Event, event.Reply) ([]byte, error)
	// Setup describes the agent's settings. It reads none.
	Setup() setup.Hooks
}

// An Agent is a program that runs a model with tools.
type Agent struct {
	Name, Title string
	Alias       string // another spelling of Name, or empty
	Hook        Hook   // nil if only its MCP servers can be guarded
	// Shares names the agent whose hook and hook files it uses, or is empty.
	Shares string
	// Tools names its built-in tools as policies do. It is nil if they have those names.
	Tools func() dialect.Tools

	// Files returns its files of MCP servers for a project, and Key is the member of those that holds them.
	Files func(project string) Files
	Key   string
	// RewritesUser is set if it keeps rewriting the user's file, whose servers are then left to its hook.
	RewritesUser bool
	// StartsInProject is set if it is known to start servers in the project's folder.
	StartsInProject bool
	// Home is the variable that moves its settings, or empty.
	Home    string
	Passing Passing
	// Needs returns what it needs in a sandbox for a project: its own folder, and its model's host and key. It may be nil.
	Needs func(project string) sandbox.Bounds
}

// Files are an agent's files of MCP servers. Any may be empty.
type Files struct {
	Project, User string
	// Own is a second file of the project's, for an agent that borrows the first from another.
	Own string
}

// A Passing is how much of its environment an agent gives to what it starts.
type Passing int

// The ways of passing.
const (
	PassesAll     Passing = iota // that it has, which need not be a shell's
	PassesNoOTel                 // all but OTEL_*
	PassesListed                 // the basic variables, and those in the server's env_vars
	PassesBasic                  // the basic variables
	PassesNoToken                // none that looks like a credential
)

// Names returns the names of [All], in their order.
func Names() (names []string) {
	for _, a := range All() {
		names = append(names, a.Name)
	}
	return names
}

// Hooked returns those of [All] that have a hook of their own.
func Hooked() (agents []Agent) {
	for _, a := range All() {
		if a.Hook != nil && a.Shares == "" {
			agents = append(agents, a)
		}
	}
	return agents
}

// Named returns the agent of a name or an alias, in any case.
func Named(name string) (Agent, bool) {
	for _, a := range All() {
		if name != "" && (strings.EqualFold(name, a.Name) || strings.EqualFold(name, a.Alias)) {
			return a, true
		}
	}
	return Agent{}, false
}

// HookName returns the name after `gatekeeper hook`.
func (a Agent) HookName() string { return cmp.Or(a.Shares, a.Name) }

// Tool says what is known of a built-in tool, by the name that policies use. One that is not listed can do anything.
func Tool(name string) *enforce.Tool {
	return claude.Tool(name)
}

// Session returns the session of the agent that has started this process, or "".
func Session() string {
	return given(func(v setup.Variables) string { return v.Session })
}

// Project returns the project's folder as the agent that has started this process names it, or "".
func Project() string {
	return given(func(v setup.Variables) string { return v.Project })
}

func given(variable func(setup.Variables) string) string {
	for _, a := range Hooked() {
		if value := os.Getenv(variable(a.Hook.Setup().Variables)); value != "" {
			return value
		}
	}
	return ""
}
