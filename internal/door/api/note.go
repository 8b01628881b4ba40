package api

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/base/pause"
	"github.com/gatekeeper/gatekeeper/internal/host/remote"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	noteVersion = 1
	maxEntries  = 16 // calls that are remembered under one id
	lockPoll    = 10 * time.Millisecond
)

// A note is what has been answered under one call id. The run's state would not do,
// as it holds no denials and only the latest calls in flight.
type note struct {
	V       int      `json:"v"`
	Entries []*entry `json:"entries"`

	files  recorder.Files
	name   string
	unlock func()
	queued bool // another request had it first
}

// An entry is one call. It is open from when it is allowed until its result has come.
type entry struct {
	Key    string        `json:"key"`
	Answer remote.Answer `json:"answer"`
	// Call has its arguments only while result rules may need them.
	Call   remote.Call      `json:"call"`
	Task   string           `json:"task,omitzero"`
	Flight *recorder.Flight `json:"flight,omitzero"` // nil unless it is open
	Ended  *ending          `json:"ended,omitzero"`
}

// An ending is what became of a result, so that a repeated report gets the same reply.
type ending struct {
	Result string `json:"result"` // its hash
	Fate   string `json:"fate"`
	Reason string `json:"reason,omitzero"` // why it was withheld
}

func digest(parts ...string) string { return recorder.Commit(fmt.Appendf(nil, "%q", parts)).SHA256 }

// keyOf names a call, whatever the order and spacing of its arguments.
func keyOf(c *remote.Call) string {
	return digest(c.Server, c.Tool, c.Dir, string(jsonwalk.Canonical(c.Args)))
}

// notes are those of one caller's run.
type notes struct {
	files       recorder.Files
	run, prefix string
}

func notesOf(store *recorder.Store, at seat) notes {
	return notes{store.Files(), at.run, state.CallPrefix + digest(at.caller, at.named)[:16] + "-"}
}

// open locks and reads the note of a call id. Calls without one are found by their arguments.
func (ns notes) open(ctx context.Context, id string, call *remote.Call) (*note, error) {
	if id == "" {
		return ns.take(ctx, ns.prefix+keyOf(&remote.Call{Server: call.Server, Tool: call.Tool, Args: call.Args})) // a call may change its folder
	}
	return ns.take(ctx, ns.prefix+digest(id))
}

// take waits for as long as ctx lasts, as the holder may be waiting for an operator.
func (ns notes) take(ctx context.Context, name string) (n *note, err error) {
	n = &note{V: noteVersion, files: ns.files, name: recorder.RunFile(ns.run, name)}
	for {
		if n.unlock, err = ns.files.Lock(n.name, false); err == nil {
			break
		}
		if !errors.Is(err, recorder.ErrBusy) || !pause.For(ctx, lockPoll) {
			return nil, err
		}
		n.queued = true
	}
	data, err := ns.files.Get(n.name)
	if err == nil {
		err = json.Unmarshal(data, n, jsontext.AllowInvalidUTF8(true))
	}
	if err == nil && n.V != noteVersion {
		err = fmt.Errorf("it is of version %d, which needs a later Gatekeeper", n.V)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		n.unlock()
		return nil, fmt.Errorf("reading %s: %w", n.name, err)
	}
	return n, nil
}

// each lets change edit every note but those that are in use, as by a held call.
func (ns notes) each(ctx context.Context, change func(*note) error) error {
	names, err := ns.files.List(strings.TrimSuffix(recorder.RunFile(ns.run, ""), "/"))
	now, cancel := context.WithCancel(ctx)
	cancel()
	for _, name := range names {
		if !strings.HasPrefix(name, ns.prefix) {
			continue
		}
		n, taking := ns.take(now, name)
		if taking == nil {
			err = errors.Join(err, change(n), n.save())
			n.unlock()
		} else if !errors.Is(taking, recorder.ErrBusy) {
			err = errors.Join(err, taking)
		}
	}
	return err
}

// thin forgets all but the open calls, and their arguments.
func (ns notes) thin(ctx context.Context) error {
	return ns.each(ctx, func(n *note) error {
		n.Entries = slices.DeleteFunc(n.Entries, func(e *entry) bool { return e.Flight == nil })
		for _, e := range n.Entries {
			e.Call.Args = nil
		}
		return nil
	})
}

// latest returns the last entry that passes a test, or nil.
func (n *note) latest(test func(*entry) bool) *entry {
	for _, e := range slices.Backward(n.Entries) {
		if test(e) {
			return e
		}
	}
	return nil
}

func (n *note) save() error {
	if len(n.Entries) == 0 {
		return n.files.Delete(n.name)
	}
	n.Entries = n.Entries[max(len(n.Entries)-maxEntries, 0):]
	data, err := json.Marshal(n, jsontext.AllowInvalidUTF8(true), jsontext.PreserveRawStrings(true))
	if err != nil {
		return err
	}
	return n.files.Put(n.name, data)
}
