// Package event is what any agent tells its hook, and what it is told in reply.
// An adapter such as agent/claude translates both, and door/hook acts on them.
package event

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Kind says what has happened.
type Kind int

// The kinds of event.
const (
	Unknown Kind = iota // it cannot be made out, and may be a call
	Other               // it is no call, and there is nothing to record
	Start               // a session begins or goes on
	Prompt              // the user has spoken
	Before              // a call waits for the reply
	After               // a call has ended
	Aside               // a task in the background hands the agent its output
	Idle                // the agent's turn is over
	End                 // the session is over
)

// An Event is what an agent tells its hook.
type Event struct {
	Kind                  Kind
	Agent, Model, Session string // as the journal has them
	Project               string // its folder, if the event names it
	// Subagent is set if Session has started the one that sends this. Session may be a subagent too.
	Subagent string

	Fresh  bool   // Start: the agent has just read its settings
	Prompt string // Prompt: its text
	Busy   bool   // Idle: calls go on in the background

	Call Call // Before, After and Aside
	// Repeats is set if the agent's own hook hears of the call again, by an event that says more.
	Repeats bool
	// Asks is set only if [Ask] is sure to reach a person, and the call has an ID
	// by which its end then shows that they said yes.
	Asks bool
	// Patience is how long a call may be held. It ends before the agent's own time-out, which may let the call run.
	Patience time.Duration

	Outcome Outcome // After and Aside
}

// Gates reports whether a tool may be waiting on the reply, so that a fault must block.
func (e *Event) Gates() bool { return e.Kind == Unknown || e.Kind == Before }

// A Foreign is the error for an event that is another agent's.
type Foreign struct {
	Agent string // as install names it
	Input []byte
}

func (f *Foreign) Error() string {
	return fmt.Sprintf("the event is another agent's, which would not honour this hook's replies; use `gatekeeper hook %s` there", f.Agent)
}

// A Request is what a call sends to an MCP server, where a proxy may judge it.
type Request int

// The requests.
const (
	NoRequest Request = iota
	ToolCall
	ResourceRead
)

// A Call is a use of a tool.
type Call struct {
	ID   string // empty if the agent gives none
	Name string // as the agent spells it

	// These are as a policy knows them, whatever the agent calls its tools and their arguments.
	Server, Tool string
	Args         json.RawMessage
	Dir          string
	Definition   *enforce.Tool // of a built-in tool

	// Place, if set, returns the call with its server, given the names of the agent's servers.
	Place func(c Call, servers []string) Call

	Request    Request
	Plan       string // the plan that it presents to the user, if any
	WritesPlan bool   // it edits the file in which the agent keeps its plan
	// Implied, if set, returns the calls that the agent makes as part of this one,
	// with no event of their own. It is called in the project's folder.
	Implied func() ([]Call, error)
}

// An Outcome is how a call has ended, and what the agent will take in its place.
type Outcome struct {
	Status recorder.Status
	Body   json.RawMessage
	Plan   string // the call's plan, which the user may have edited

	// Withhold returns a message in the shape of the result, and whether the agent is sure to take that shape.
	Withhold func(message string) (body json.RawMessage, sure bool)
	// Adapt returns as much of a replacement as the agent honours, or nil: the journal claims
	// no more. If the agent then sees what a rule would keep from it, why says so.
	Adapt func(wanted enforce.Delivery) (body json.RawMessage, why string)
}

// MaxSize is the most bytes that an event may have.
const MaxSize = 64 << 20

// ReadAll returns an event's text, without a byte-order mark. With an error it returns what it has read.
func ReadAll(r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if err == nil && len(data) > MaxSize {
		err = fmt.Errorf("it is larger than the limit of %d MiB", MaxSize>>20)
	}
	return bytes.TrimPrefix(data, []byte("\ufeff")), err
}
