package host

import (
	"errors"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gatekeeper/gatekeeper/internal/agent/wrapped"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Claim is what a door knows of the run that a call belongs to. Any field may be empty.
type Claim struct {
	// Caller is who has authenticated.
	Caller string
	// Run is the run that the client names.
	Run string
	// ToolUseID is the agent's id for the call, under which its hook may have named a run.
	ToolUseID string
	// Session is the id of the agent's session, its connection or its task.
	Session string
}

// ChooseRun returns the run of a call. The first that has a word on it decides: the
// user or exec, the client, the client's hook, the session. It returns "" if none has.
//
// Ask once for each call, as that is also the hook's receipt for it.
func (h *Host) ChooseRun(c Claim) string {
	hooked := wrapped.Claim(h.store.Files(), c.ToolUseID)
	switch {
	case h.Run != "":
		return h.Run
	case c.Run != "":
		return ownedRun(c.Caller, c.Run)
	case hooked != "" && c.Caller == "": // a hook is not authenticated, so its word does not count for a caller who is
		return hooked
	}
	return ownedRun(c.Caller, c.Session)
}

// ownedRun keeps callers' runs apart, whatever ids they choose.
func ownedRun(caller, id string) string {
	if caller == "" || id == "" {
		return id
	}
	return state.RunPrefix(caller) + id
}

// UnnamedRun returns the run for a caller's clients that name none. Replicas agree
// on it, so that it has one budget and an approval holds wherever its call is repeated.
func (h *Host) UnnamedRun(caller string, idle time.Duration) string {
	id := ownedRun(caller, uuid.NewString())
	if store := string(h.config.Store); caller == "" && (store == "" || strings.EqualFold(store, "files")) {
		return id // other processes on a local store serve other people's agents
	}
	// If the store is down, the call that follows is denied and says so.
	_ = h.store.Files().Edit(state.CallerRuns+"/"+recorder.Commit([]byte(caller)).SHA256, func(current []byte) ([]byte, error) {
		if len(current) == 0 || !strings.HasPrefix(string(current), strings.TrimSuffix(ownedRun(caller, "-"), "-")) {
			return []byte(id), nil
		}
		state, err := h.store.State(string(current))
		if errors.Is(err, recorder.ErrNoRun) || err == nil && !state.Sealed && h.store.Now().Sub(state.Updated) < idle {
			id = string(current)
			return nil, nil
		}
		return []byte(id), nil
	})
	return id
}
