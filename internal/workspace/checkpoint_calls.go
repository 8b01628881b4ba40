package workspace

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gatekeeper/gatekeeper/rego"
)

// callVersion is the version of the records of calls and prompts.
const callVersion = 1

// The folders of records.
const (
	runningFolder = "running" // named by key
	endedFolder   = "calls"   // named by id
)

// A Call is the record of what one call changed, or an undo, or what changed between calls.
type Call struct {
	Version int       `json:"version"`
	ID      string    `json:"id"`
	Kind    string    `json:"kind"`
	Time    time.Time `json:"time"` // of its start
	Run     string    `json:"run,omitzero"`
	Session string    `json:"session,omitzero"`
	Key     string    `json:"key,omitzero"` // the digest of [Intent.Key]
	Prompt  prompt    `json:"prompt,omitzero"`
	Command string    `json:"command,omitzero"`

	Aims      []aim `json:"aims,omitempty"`
	Narrow    bool  `json:"narrow,omitzero"`    // it changes only what it aims at
	Container bool  `json:"container,omitzero"` // it may only be there to make other calls
	Discards  bool  `json:"discards,omitzero"`  // it has git throw work away
	Removes   bool  `json:"removes,omitzero"`   // it does nothing else

	Edits      []edit    `json:"edits,omitempty"`
	Lost       []rawText `json:"lost,omitempty"`      // changed, and never saved
	Overlapped bool      `json:"overlapped,omitzero"` // some edits may be those of another call
	Reported   bool      `json:"reported,omitzero"`   // its end is known
	Undoes     []string  `json:"undoes,omitempty"`    // the calls that an undo has taken back in full

	aimed  aimSet // made from Aims when needed
	undone bool   // set by [visit.history]
}

// The kinds of [Call].
const (
	KindCall    = "call"
	KindUndo    = "undo"
	KindBetween = "between" // the user's edits, and those of processes in the background
)

func newID() string { return digest(rand.Text())[:8] }

func (p *Project) record(kind string) *Call {
	return &Call{Version: callVersion, ID: newID(), Kind: kind, Time: p.now().UTC()}
}

func (p *Project) newCall(in Intent, t *threat) *Call {
	c := p.record(KindCall)
	c.Run, c.Session, c.Key, c.Command, c.Prompt = in.Run, in.Session, digest(in.Key), in.Command, p.promptOf(in.Run, in.Session)
	c.Aims, c.Discards, c.Removes = t.aims, t.discards, in.onlyRemoves()
	if in.BuiltIn && len(in.Facts.Commands) == 0 {
		c.Narrow, c.Container = onlyWrites(in.Facts.Paths), len(in.Facts.Paths) == 0
	}
	return c
}

func onlyWrites(paths []rego.Path) bool {
	return len(paths) > 0 && !slices.ContainsFunc(paths, func(p rego.Path) bool { return p.Access != "write" || p.Dynamic })
}

func (p *Project) openFile(key string) string {
	return filepath.Join(p.dir, runningFolder, digest(key))
}

func (p *Project) endedFile(c *Call) string { return filepath.Join(p.dir, endedFolder, c.ID) }

// load returns a folder's records, newest first. It passes over one that a power cut has damaged.
func (p *Project) load(folder string) (calls []*Call, err error) {
	files, err := os.ReadDir(filepath.Join(p.dir, folder))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, f := range files {
		data, err := os.ReadFile(filepath.Join(p.dir, folder, f.Name()))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
		c := &Call{}
		if err := json.Unmarshal(data, c); c.Version > callVersion {
			return nil, fmt.Errorf("%w (a call's record has version %d)", errLaterFormat, c.Version)
		} else if err == nil && c.ID != "" {
			calls = append(calls, c)
		}
	}
	slices.SortFunc(calls, newestFirst)
	return calls, nil
}

func newestFirst(a, b *Call) int { return b.Time.Compare(a.Time) }

func (v *visit) loadRunning() (err error) {
	v.running, err = v.load(runningFolder)
	for _, c := range slices.Clone(v.running) {
		if err == nil && exists(v.endedFile(c)) { // killed while it was closed
			err = v.drop(c)
		}
	}
	return err
}

func (p *Project) writeRecord(path string, record any) error {
	data, err := json.Marshal(record)
	if err != nil {
		return err
	}
	return p.writeFile(path, data)
}

// store writes the record of a running call.
func (v *visit) store(c *Call) error {
	return v.writeRecord(filepath.Join(v.dir, runningFolder, c.Key), c)
}

// keep writes the record of a call that is over, unless it has changed nothing.
func (v *visit) keep(c *Call) error {
	if len(c.Edits)+len(c.Lost)+len(c.Undoes) == 0 {
		return nil
	}
	return v.writeRecord(v.endedFile(c), c)
}

func (v *visit) drop(c *Call) error {
	v.running = slices.DeleteFunc(v.running, func(other *Call) bool { return other == c })
	if err := os.Remove(filepath.Join(v.dir, runningFolder, c.Key)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (v *visit) close(c *Call, reported bool) error {
	c.Reported = reported
	if err := v.keep(c); err != nil {
		return err
	}
	return v.drop(c)
}

func (v *visit) cancel(key string) error {
	i := slices.IndexFunc(v.running, func(c *Call) bool { return c.Key == digest(key) })
	if i < 0 {
		return nil
	}
	if err := v.disown(v.running[i], func(edit) bool { return true }); err != nil {
		return err
	}
	return v.drop(v.running[i])
}

// disown credits some of a call's edits to the time between calls.
func (v *visit) disown(c *Call, chosen func(edit) bool) error {
	between := v.record(KindBetween)
	between.Edits = slices.DeleteFunc(slices.Clone(c.Edits), func(e edit) bool { return !chosen(e) })
	c.Edits = slices.DeleteFunc(c.Edits, chosen)
	return v.keep(between)
}

// doubts reports whether an edit may well be the user's, given that the call may never have run.
func (c *Call) doubts(e edit) bool {
	return e.After.Kind != "" && c.claim(e.path()) == 0 && (!c.Discards || e.Before.Kind == "")
}

// narrowContainers notes that a run's call which names nothing, such as one that
// starts a subagent, makes calls of its own. Its changes are theirs.
func (v *visit) narrowContainers(run string) error {
	for _, c := range v.running {
		if c.Container && !c.Narrow && c.Run == run {
			c.Narrow = true
			if err := v.store(c); err != nil {
				return err
			}
		}
	}
	return nil
}

// observe looks at the project, covering some more aims, and credits what has changed. ending may be nil.
func (v *visit) observe(ctx context.Context, ending *Call, more []aim) (*look, error) {
	file := filepath.Join(v.dir, "index")
	stored, err := os.ReadFile(file)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	old, grown, err := decodeIndex(stored)
	if err == nil && old == nil {
		err = v.writeFile(filepath.Join(v.dir, "project"), []byte(v.Root))
	}
	if err != nil {
		return nil, err
	}
	aims := aimSet{}
	aims.add(more)
	for _, c := range v.running {
		aims.add(c.Aims)
		if c.Kind == KindUndo && c != ending {
			v.removeDrafts(c)
		}
	}
	seen, err := v.look(ctx, old, aims, len(v.running) > 0)
	if err != nil {
		return nil, err
	}
	found := compare(old, seen.top)
	v.dropForeign(found, old)
	if err := v.credit(found, ending); err != nil {
		return nil, err
	}
	v.grown = grown + seen.written.Load()
	if v.grown > v.limits.kept/8 {
		v.grown = 0
		_ = os.Remove(filepath.Join(v.dir, tidiedFile)) // which makes tidying due
	}
	if index := encodeIndex(seen.top, v.grown, len(stored)); !bytes.Equal(index, stored) {
		err = v.writeFile(file, index)
	}
	return seen, cmp.Or(err, v.closeAbandoned(ending))
}

// closeAbandoned closes the calls whose end will not come. An undo holds the lock, so any other was killed.
func (v *visit) closeAbandoned(ending *Call) error {
	for _, c := range slices.Clone(v.running) {
		if c != ending && (c.Kind == KindUndo || v.now().Sub(c.Time) > v.limits.open) {
			if err := v.close(c, false); err != nil {
				return err
			}
		}
	}
	return nil
}

// credit adds each change to the record of whoever made it.
func (v *visit) credit(found *comparison, ending *Call) error {
	between, made := v.record(KindBetween), map[*Call][]edit{}
	for _, e := range found.edits {
		c := cmp.Or(v.author(e, ending), between)
		made[c] = append(made[c], e)
	}
	for _, e := range found.lost {
		if c := v.author(e, ending); c != nil && len(c.Lost) < 100 && !slices.Contains(c.Lost, e.Path) && !incidental(e.path()) {
			c.Lost, made[c] = append(c.Lost, e.Path), append([]edit{}, made[c]...)
		}
	}
	for c := range made {
		c.Edits = merge(c.Edits, made[c])
		write := v.store
		if c == between {
			write = v.keep
		}
		if err := write(c); err != nil {
			return err
		}
	}
	return nil
}

// author returns the running call that names a changed path most closely. If none names it, that is
// the one that is ending or else the newest, among those that can change anything. It may be nil.
func (v *visit) author(e edit, ending *Call) *Call {
	var named *Call
	var others []*Call
	closest := 0
	for _, c := range v.running {
		if c != ending && e.time > c.Time.Add(v.limits.open).UnixNano() {
			continue
		}
		if claim := c.claim(e.path()); claim > closest || claim > 0 && claim == closest && c == ending {
			named, closest = c, claim
		}
		if !c.Narrow && (!c.Removes || e.After.Kind == "") {
			others = append(others, c)
		}
	}
	if named != nil || len(others) == 0 {
		return named
	}
	c := others[max(slices.Index(others, ending), 0)]
	c.Overlapped = c.Overlapped || len(others) > 1
	return c
}
