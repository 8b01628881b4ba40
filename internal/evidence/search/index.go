package search

import (
	"bytes"
	"encoding/json"
	"errors"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/evidence/timeline"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// The index is a cache of what is known of each run, so that a query opens only the journals
// that it needs. Only readers write it, and they check its entries against the journals' stamps.
//
// A sweep checks every entry. In between, while the store's epoch stays the same, a query checks
// only the watched ones. That leaves out old sealed runs, which change without a new epoch only if
// they are tampered with, or reopened by the first release.
const (
	sweepEvery    = time.Minute
	newestWatched = 500
)

// An entry is a run in the index. Its traits are decoded only if a query asks about them.
type entry struct {
	recorder.Stamp
	started, updated int64 // in nanoseconds; 0 if its state cannot be read
	encoded          []byte
}

// traits are what a run can be picked by. A key's absence keeps the index small.
type traits struct {
	Task       string `json:"t,omitempty"`
	Name       string `json:"n,omitempty"`
	Project    string `json:"p,omitempty"`
	Branch     string `json:"b,omitempty"`
	Agent      string `json:"a,omitempty"`
	Caller     string `json:"c,omitempty"`
	Prompt     string `json:"q,omitempty"`
	Sealed     bool   `json:"s,omitempty"`
	Halted     bool   `json:"h,omitempty"`
	Violations bool   `json:"v,omitempty"`
	Hashed     bool   `json:"x,omitempty"` // its policy keeps only hashes
	Problem    string `json:"!,omitempty"`
}

func (e *entry) traits() (t traits) {
	_ = json.Unmarshal(e.encoded, &t) // the checksum has covered it
	return t
}

func (e *entry) damaged() bool { return bytes.Contains(e.encoded, []byte(`"!":"`)) }

// finished reports whether nothing more is to be expected of a run.
func (e *entry) finished() bool {
	return e.Mark != 0 && bytes.Contains(e.encoded, []byte(`"s":true`))
}

func (e *entry) hashed() bool { return bytes.Contains(e.encoded, []byte(`"x":true`)) }

type index struct {
	entries []*entry
	watched int // how many of the entries, from the first
	epoch   int64
	swept   time.Time
}

// readIndex returns an entry for each run, in no order. It checks a run that is named, or with sweep all.
func readIndex(store *recorder.Store, named string, sweep bool) ([]*entry, error) {
	path := filepath.Join(store.Home(), filepath.FromSlash(state.RunIndex))
	x, now := loadIndex(path), time.Now()
	runs := x.watch(named)
	stamps, epoch := store.Glance(runs)
	changed := epoch != x.epoch
	sweep = sweep || changed || epoch == 0 || now.Sub(x.swept).Abs() > sweepEvery
	if sweep {
		var err error
		if stamps, err = store.Stamps(); err != nil {
			return nil, err
		}
		x.epoch, x.swept, x.watched = epoch, now, len(x.entries)
	}
	if x.refresh(store, stamps) || changed {
		_ = x.save(path) // a store that is read-only is only slower
	} else if sweep {
		_ = x.date(path)
	}
	return slices.DeleteFunc(x.entries, func(e *entry) bool { return e.Size == 0 }), nil
}

// watch adds a run to the watched ones, and returns their ids.
func (x *index) watch(named string) []string {
	rest := x.entries[x.watched:]
	if i := slices.IndexFunc(rest, func(e *entry) bool { return e.Run == named }); i >= 0 {
		rest[0], rest[i] = rest[i], rest[0]
		x.watched++
	}
	runs := make([]string, x.watched)
	for i := range runs {
		runs[i] = x.entries[i].Run
	}
	return runs
}

// refresh replaces the watched entries with one for each stamp, and reports whether any differs.
func (x *index) refresh(store *recorder.Store, stamps []recorder.Stamp) (changed bool) {
	cached := make(map[string]*entry, x.watched)
	for _, e := range x.entries[:x.watched] {
		cached[e.Run] = e
	}
	entries, stale := make([]*entry, len(stamps)), []int{}
	for i, stamp := range stamps {
		if entries[i] = cached[stamp.Run]; entries[i] == nil || entries[i].Stamp != stamp {
			stale = append(stale, i)
		}
	}
	each(len(stale), func(n int) {
		i := stale[n]
		entries[i] = survey(store, stamps[i], entries[i])
	})
	x.entries = slices.Replace(x.entries, 0, x.watched, entries...)
	return len(stale) > 0 || len(entries) != x.watched
}

// survey reads a run that is new or has changed. One without a record gets a size of 0.
func survey(store *recorder.Store, stamp recorder.Stamp, old *entry) *entry {
	e, t := &entry{Stamp: stamp}, traits{}
	if stamp.Size == 0 {
		return e
	}
	s, err := Summarize(store, stamp.Run)
	if err == nil {
		e.started, e.updated = s.Started.UnixNano(), s.Updated.UnixNano()
		t = traits{
			Task: s.Task, Name: s.Name, Project: s.Project, Branch: s.Branch, Agent: s.Agent, Caller: s.Caller,
			Sealed: s.Sealed, Halted: s.Halted, Violations: s.Violations > 0, Hashed: s.Hashed,
		}
		// A long run that is going on is read whole again only when it ends.
		if old != nil && old.started == e.started && old.Size > 1<<20 && old.Size < e.Size && !s.Sealed && old.Mark != 0 {
			t.Prompt, t.Problem = old.traits().Prompt, old.traits().Problem
		} else {
			t.Prompt, t.Problem, err = readWhole(store, stamp.Run)
		}
	}
	if errors.Is(err, recorder.ErrNoRun) {
		return &entry{Stamp: recorder.Stamp{Run: stamp.Run}}
	} else if err != nil {
		t.Problem = err.Error()
	}
	if err != nil && !errors.As(err, new(*recorder.DamageError)) {
		e.Mark = 0 // the fault may pass, so the next query tries again
	}
	e.encoded, _ = json.Marshal(t) // it has only strings and booleans
	return e
}

// readWhole returns a run's first prompt, and where its chain is broken.
func readWhole(store *recorder.Store, run string) (prompt, broken string, err error) {
	var links chain
	prompted := false
	isPrompt := func(line []byte) bool {
		h, ok := headerOf(line)
		links.follow(line, h, ok)
		return !prompted && h.is(recorder.TypeArtifact)
	}
	for r, err := range store.Select(run, 0, isPrompt) {
		if err != nil {
			return "", "", err
		}
		if r.Artifact != nil && r.Artifact.Kind == "spec" {
			prompt, prompted = timeline.Line(r.Artifact.Content.Text), true
		}
	}
	return prompt, links.broken, nil
}

// each calls do with every number below n, on all processors.
func each(n int, do func(int)) {
	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(n, runtime.GOMAXPROCS(0)) {
		workers.Go(func() {
			for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
				do(i)
			}
		})
	}
	workers.Wait()
}
