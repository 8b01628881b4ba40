package host

import (
	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Text is the user's prompt or the agent's plan. Every door records them through it.
type Text struct {
	Kind, Body string // as for [recorder.Artifact]
	// Reported is set if it came through the decision API, from Caller if that has authenticated.
	Reported bool
	Caller   string
}

// Record adds a text to a run, unless it is empty.
func (t Text) Record(gate *enforce.Gate, run *enforce.Run) error {
	if t.Body == "" {
		return nil
	}
	if t.Kind == "spec" {
		run.Vouch(t.Body)
	}
	kept := content.Text(gate.Policy().Content, []byte(t.Body), content.PromptHead)
	return run.Record(&recorder.Record{Caller: t.Caller, Artifact: &recorder.Artifact{Kind: t.Kind, Content: kept, Reported: t.Reported}})
}

// WritesPlan makes bookkeeping of a call that edits the file in which an agent keeps its plan.
func WritesPlan(gate *enforce.Gate, call *enforce.Call) {
	call.Definition = &enforce.Tool{Name: call.Tool, Bookkeeping: true}
	if enforce.Mode(gate.Policy().Mode) == enforce.Restricted { // whose deny list has the tools that write
		call.Tool += "Plan"
	}
}
