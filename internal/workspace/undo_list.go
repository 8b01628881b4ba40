package workspace

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Listed describes a record of what changed.
type Listed struct {
	ID       string    `json:"id"`
	Kind     string    `json:"kind"` // "call", "undo" or "between"
	Time     time.Time `json:"time"`
	Run      string    `json:"run,omitempty"`
	PromptID string    `json:"prompt_id,omitempty"`
	Prompt   string    `json:"prompt,omitempty"`
	Command  string    `json:"command,omitempty"`
	Files    []string  `json:"files"` // a .git stands for all that it holds
	Undone   bool      `json:"undone"`
	// Unreported is set if the call's end is not known, and Overlapped if another call ran at the same time.
	Unreported bool `json:"unreported"`
	Overlapped bool `json:"overlapped"`
}

func (c *Call) listed() Listed {
	l := Listed{
		ID: c.ID, Kind: c.Kind, Time: c.Time, Run: c.Run, PromptID: c.Prompt.ID, Prompt: c.Prompt.Text, Command: c.Command,
		Files: []string{}, Undone: c.undone, Unreported: !c.Reported && c.Kind != KindBetween, Overlapped: c.Overlapped,
	}
	var rest []string // after the files
	for i, e := range c.Edits {
		holdsNext := i+1 < len(c.Edits) && strings.HasPrefix(c.Edits[i+1].path(), e.path()+"/")
		if dir := gitDirOf(e.path()); dir != "" {
			rest = append(rest, dir)
		} else if !holdsNext {
			l.Files = append(l.Files, e.path())
		}
	}
	l.Files = append(append(l.Files, slices.Compact(rest)...), c.lost()...)
	return l
}

func (c *Call) lost() (names []string) {
	for _, name := range c.Lost {
		names = append(names, string(name))
	}
	return names
}

// matters reports whether a record has more than what git writes in passing.
func (c *Call) matters() bool {
	return len(c.Lost) > 0 || slices.ContainsFunc(c.Edits, func(e edit) bool {
		return !incidental(e.path()) && (e.Before.Kind != "" || !isGitObject(e.path()))
	})
}

// List returns the records of what has changed, oldest first.
func (p *Project) List(ctx context.Context) ([]Listed, error) {
	all, err := p.records(ctx)
	list := []Listed{}
	for _, c := range slices.Backward(all) {
		if c.matters() {
			list = append(list, c.listed())
		}
	}
	return list, err
}

func (p *Project) records(ctx context.Context) (all []*Call, err error) {
	if !exists(p.dir) {
		return nil, nil
	}
	err = p.visit(ctx, func(v *visit) error {
		all, err = v.history(ctx)
		return err
	})
	return all, err
}

// history returns all records, newest first, with what has changed up to now.
func (v *visit) history(ctx context.Context) ([]*Call, error) {
	if _, err := v.observe(ctx, nil, nil); err != nil {
		return nil, err
	}
	all, err := v.load(endedFolder)
	all = append(all, v.running...)
	slices.SortFunc(all, newestFirst)
	undone := map[string]bool{}
	for _, c := range all {
		if c.undone = undone[c.ID]; !c.undone {
			for _, id := range c.Undoes {
				undone[id] = true
			}
		}
	}
	return all, err
}

func (p *Project) noCheckpoints() error {
	return fmt.Errorf("%s has no checkpoints; they are made if the config has `undo: on`, and this must be run in the project", p.Root)
}

var errNoSuchID = errors.New("`gatekeeper undo --list` shows those of this project")

// choose returns the records that an id stands for, newest first.
func choose(all []*Call, id string) (chosen []*Call, err error) {
	id = strings.ToLower(id)
	ids := map[string]bool{}
	for _, c := range all {
		switch {
		case id == "" && c.Kind == KindCall && c.matters() && !c.undone:
			return []*Call{c}, nil
		case id == "":
		case strings.HasPrefix(c.ID, id):
			ids[c.ID], chosen = true, append(chosen, c)
		case strings.HasPrefix(c.Prompt.ID, id):
			ids[c.Prompt.ID], chosen = true, append(chosen, c)
		}
	}
	switch {
	case id == "":
		return nil, errors.New("no call is left to take back; `gatekeeper undo --list` shows what has changed")
	case len(ids) == 0:
		return nil, fmt.Errorf("no call or prompt has the id %q; %w", id, errNoSuchID)
	case len(ids) > 1:
		return nil, fmt.Errorf("several ids start with %q; give more of it", id)
	}
	if left := slices.DeleteFunc(slices.Clone(chosen), func(c *Call) bool { return c.undone }); len(left) > 0 {
		return left, nil
	}
	return chosen, nil
}

// Shown returns the changes for a person to read, with each .git as one.
func (u *Undone) Shown() (shown []Change) {
	for _, c := range u.Changes {
		if dir := gitDirOf(c.Path); dir != "" && dir != c.Path {
			c = Change{dir, "restore"}
		}
		if c.Path != gitDirOf(c.Path) || !slices.ContainsFunc(shown, func(s Change) bool { return s.Path == c.Path }) {
			shown = append(shown, c)
		}
	}
	return shown
}

// Record notes an undo in the journal of each run whose calls it took back. A run that was sealed is sealed again.
func (u *Undone) Record(store *recorder.Store) (runs []string, err error) {
	byRun := map[string][]string{}
	for _, c := range u.Calls {
		if c.Run != "" {
			byRun[c.Run] = append(byRun[c.Run], c.ID)
		}
	}
	var errs []error
	for _, run := range sortedKeys(byRun) {
		state, err := store.State(run)
		if err == nil {
			err = appendRecord(store, run, &recorder.Record{Notice: &recorder.Notice{Kind: "undo", Message: fmt.Sprintf(
				"An operator took back the changes of %s: %s changed, and %d left alone for a conflict.",
				plain.Some(byRun[run]), plain.Count(len(u.Changes), "path"), len(u.Conflicts))}})
		}
		if err == nil && state.Sealed {
			err = store.Seal(run)
		}
		errs = append(errs, err)
	}
	return sortedKeys(byRun), errors.Join(errs...)
}
