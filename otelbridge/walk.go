package otelbridge

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

const (
	// maxFlights calls may be without a result. Past that, the oldest ends as unknown.
	maxFlights  = 4096
	maxPolicies = 64
	// maxKept bytes of arguments stay in memory until the result comes. More are read again.
	maxKept = 1 << 10

	progressVersion = 1
)

// A visitor is told what a journal's records add up to.
type visitor interface {
	// record gets every record, except a result that call gets.
	record(r *recorder.Record)
	// call gets a call that has ended.
	call(c ended)
	// seal gets the first and last record of a part.
	seal(open, seal *recorder.Record)
	// full reports whether the walk should pause.
	full() bool
}

// An ended call has its result, was never forwarded, or was given up on.
type ended struct {
	call, result *recorder.Record // result may be nil
	part         int
	at           time.Time
}

// A position is all that a reader must remember to go on reading a journal.
type position struct {
	Cursor   recorder.Cursor `json:"cursor"`
	Head     recorder.Head   `json:"head"`
	Time     time.Time       `json:"time"` // of the head
	Run      string          `json:"run"`
	Task     string          `json:"task"`
	Sealed   bool            `json:"sealed"`
	Open     bookmark        `json:"open"`
	Flights  []bookmark      `json:"flights,omitempty"`
	Policies []policyName    `json:"policies,omitempty"`
}

// A bookmark finds a record again.
type bookmark struct {
	At     recorder.Cursor `json:"at"`
	ID     string          `json:"id"`
	Part   int             `json:"part"`
	record *recorder.Record
}

type policyName struct {
	Digest string `json:"digest"`
	Hash   string `json:"hash"`
	Mode   string `json:"mode"`
}

func (p *position) policy(digest string) policyName {
	for _, name := range p.Policies {
		if name.Digest == digest {
			return name
		}
	}
	return policyName{}
}

// A walker reads one run, and pairs its calls with their results.
type walker struct {
	store *recorder.Store
	run   string
	*position
}

// advance reads to the journal's end, or until the visitor is full, and then there is more.
func (w walker) advance(v visitor) (more bool, err error) {
	for r, err := range w.store.Records(w.run, w.Cursor) {
		if err != nil {
			return false, err
		}
		if r.Seq != w.Head.Seq+1 || r.Prev != w.Head.Hash || r.Seq == 1 && r.Open == nil {
			return false, &recorder.DamageError{Where: fmt.Sprintf("record %d", w.Head.Seq+1), Err: errors.New("it does not follow from the record before it")}
		}
		// A part that is sealed because it is full goes on at once, and its calls with it.
		if r.Seal != nil && r.Seal.State.PartCalls < witness.MaxCalls {
			if more, err := w.giveUp(v, 0, r.Time); more || err != nil {
				return more, err
			}
		}
		if err := w.step(r, v); err != nil || v.full() {
			return err == nil, err
		}
	}
	if w.Sealed {
		return w.giveUp(v, 0, w.Time)
	}
	return false, nil
}

func (w walker) step(r *recorder.Record, v visitor) error {
	here := bookmark{w.Cursor, r.ID, w.Open.Part, r}
	w.Cursor, w.Head, w.Time, w.Sealed = r.Next, recorder.Head{Seq: r.Seq, Hash: r.Hash}, r.Time, r.Seal != nil
	switch {
	case r.Open != nil:
		here.Part = r.Open.Part
		w.Run, w.Task, w.Open = r.Open.Run, r.Open.Task, here
		w.learn(&r.Open.Policy)
	case r.Policy != nil:
		w.learn(r.Policy)
	case r.Result != nil:
		for i, flight := range slices.Backward(w.Flights) {
			if flight.ID == r.Result.Call {
				return w.land(v, i, r, r.Time)
			}
		}
	}
	v.record(r)
	switch {
	case r.Seal != nil:
		open, err := w.fetch(w.Open)
		if err != nil {
			return err
		}
		v.seal(open, r)
	case r.Call != nil && r.Call.Verdict.Runs():
		if len(r.Call.Args.Text) > maxKept {
			here.record = nil
		}
		w.Flights = append(w.Flights, here)
		_, err := w.giveUp(v, maxFlights, r.Time)
		return err
	case r.Call != nil:
		v.call(ended{r, nil, here.Part, r.Time})
	}
	return nil
}

func (w walker) learn(p *recorder.Policy) {
	w.Policies = slices.DeleteFunc(w.Policies, func(name policyName) bool { return name.Digest == p.Digest })
	w.Policies = append(w.Policies[max(len(w.Policies)-maxPolicies+1, 0):], policyName{p.Digest, p.Hash, p.Mode})
}

// giveUp ends the oldest calls that have no result, until keep are left.
func (w walker) giveUp(v visitor, keep int, at time.Time) (more bool, err error) {
	for len(w.Flights) > keep {
		if err := w.land(v, 0, nil, at); err != nil || v.full() {
			return err == nil, err
		}
	}
	return false, nil
}

func (w walker) land(v visitor, i int, result *recorder.Record, at time.Time) error {
	call, err := w.fetch(w.Flights[i])
	if err != nil {
		return err
	}
	v.call(ended{call, result, w.Flights[i].Part, at})
	w.Flights = slices.Delete(w.Flights, i, i+1)
	return nil
}

func (w walker) fetch(b bookmark) (*recorder.Record, error) {
	if b.record != nil {
		return b.record, nil
	}
	for r, err := range w.store.Records(w.run, b.At) {
		if err != nil || r.ID == b.ID && (r.Call != nil || r.Open != nil) {
			return r, err
		}
		break
	}
	return nil, &recorder.DamageError{Where: "record " + b.ID, Err: errors.New("it is no longer where it was")}
}

// hasNews reports whether a run has a record after a cursor.
func hasNews(store *recorder.Store, run string, after recorder.Cursor) bool {
	for _, err := range store.Records(run, after) {
		return !errors.Is(err, recorder.ErrNoRun)
	}
	return false
}

// A progress is stored in a run, for whichever process reads it next.
type progress struct {
	SchemaVersion int      `json:"schema_version"`
	Position      position `json:"position"`
	// For spans:
	Meta  map[string]string `json:"meta,omitempty"`
	Tally tally             `json:"tally,omitzero"`
	// For metrics, the transport of the part's MCP calls on each side:
	Transport string `json:"transport,omitzero"`
	Upstream  string `json:"upstream,omitzero"`
}

func loadProgress(store *recorder.Store, name string) (*progress, error) {
	p := &progress{SchemaVersion: progressVersion}
	data, err := store.Files().Get(name)
	if errors.Is(err, fs.ErrNotExist) {
		return p, nil
	} else if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(data, p); err != nil {
		return nil, fmt.Errorf("%s is damaged; remove it to start again from the first record: %w", name, err)
	}
	if p.SchemaVersion != progressVersion {
		return nil, fmt.Errorf("%s has version %d, and this release of Gatekeeper reads version %d", name, p.SchemaVersion, progressVersion)
	}
	return p, nil
}

func (p *progress) save(store *recorder.Store, name string) error {
	data, err := json.Marshal(p, json.Deterministic(true))
	if err != nil {
		return err
	}
	return store.Files().Put(name, append(data, '\n'))
}
