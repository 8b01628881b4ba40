package enforce

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce/internal/rules"
	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// An operator must see a held call's arguments, which the journal does not
// hold. So each open request has a file, named by its id: a line of JSON with
// the version, the run and what may be remembered, and then the arguments as they arrived.
const heldVersion = 1

type heldHeader struct {
	V            int    `json:"v"`
	Run          string `json:"run"`
	Offer        *Offer `json:"offer,omitempty"`
	RunsCommands bool   `json:"runs_commands,omitempty"`
}

func (t *trial) heldHeader() heldHeader {
	return heldHeader{heldVersion, t.run.id, t.offer(), rules.RunsCommands(t.subject())}
}

func keep(store *recorder.Store, id string, h heldHeader, args []byte) error {
	header, err := json.Marshal(h)
	if err != nil {
		return err
	}
	return store.Files().Put(state.Held+"/"+id, slices.Concat(header, []byte("\n"), args))
}

func kept(store *recorder.Store, id string) (header heldHeader, args []byte, err error) {
	data, err := store.Files().Get(state.Held + "/" + id)
	if err != nil {
		return header, nil, err
	}
	line, args, _ := bytes.Cut(data, []byte("\n"))
	if err := json.Unmarshal(line, &header); err != nil || header.V != heldVersion {
		return header, nil, errors.Join(fmt.Errorf("%s/%s is not a held call of version %d", state.Held, id, heldVersion), err)
	}
	return header, args, nil
}

func forget(store *recorder.Store, id string) error {
	return store.Files().Delete(state.Held + "/" + id)
}

// A Waiting is a request that an operator can answer.
type Waiting struct {
	ID     string `json:"id"`
	Run    string `json:"run"`
	Caller string `json:"caller,omitempty"`
	Server string `json:"server"`
	Tool   string `json:"tool"`
	// Args is the agent's text. It is null, and Altered is set, if the stored
	// copy is not what the journal commits to. Such a request can only be denied.
	Args      json.RawMessage    `json:"args"`
	Altered   bool               `json:"altered,omitempty"`
	Findings  []recorder.Finding `json:"findings"`
	Grantable bool               `json:"grantable"` // an approval can extend to later calls of the tool
	Approvers int                `json:"approvers"`
	Approved  []string           `json:"approved_by"` // those who have so far
	Asked     time.Time          `json:"asked"`
	Expires   time.Time          `json:"expires"`
	Left      recorder.Budget    `json:"budget_left"`
	// Offer is nil if no answer to the request can be remembered.
	Offer *Offer `json:"offer,omitempty"`
	// RunsCommands says that to grant the tool is to grant any command.
	RunsCommands bool `json:"runs_commands,omitempty"`
}

// Name returns SERVER/TOOL, or TOOL for a built-in one.
func (w *Waiting) Name() string { return (&recorder.Call{Server: w.Server, Tool: w.Tool}).Name() }

func waiting(state *recorder.State, q *recorder.Request, header heldHeader, args []byte) Waiting {
	w := Waiting{
		ID: q.ID, Run: state.Run, Caller: q.Caller, Server: q.Hold.Server, Tool: q.Hold.Tool, Args: bytes.Clone(args),
		Findings: q.Hold.Findings, Grantable: Grantable(q.Hold.Findings), Approvers: q.Hold.Approvers,
		Approved: []string{}, Asked: q.Time, Expires: q.Hold.Expires, Offer: header.Offer, RunsCommands: header.RunsCommands,
	}
	if w.Altered = recorder.Commit(jsonwalk.Canonical(args)).SHA256 != q.Hold.Args.SHA256; w.Altered {
		w.Args = json.RawMessage("null")
	} else if len(args) == 0 {
		w.Args = json.RawMessage("{}")
	}
	for _, a := range q.Answers {
		if a.Approve {
			w.Approved = append(w.Approved, a.By)
		}
	}
	left := func(limit *uint64, spent uint64) *uint64 {
		if limit == nil {
			return nil
		}
		return new(*limit - min(*limit, spent))
	}
	limits := state.Limits(state.Policy.Budget)
	w.Left = recorder.Budget{Calls: left(limits.Calls, state.Calls), CostMicros: left(limits.CostMicros, state.CostMicros)}
	return w
}
