package search

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/gatekeeper/gatekeeper/internal/base/atomicfile"
	"github.com/gatekeeper/gatekeeper/internal/evidence/timeline"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// The index is a cache of what is known of each run, so that a query opens only the journals
// that it needs. Only readers write it, and each use checks every entry against its journal's
// stamp. A file that is missing, damaged or of another version is built again.
//
// After indexMagic come the entries, and then the CRC-32 of all that. An entry is six 64-bit
// numbers (size, mark, start, last write, and the lengths of the next two), the id, and its traits in JSON.
const (
	indexMagic = "gatekeeper run index 1\n"
	entryHead  = 6 * 8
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

func (e *entry) hashed() bool { return bytes.Contains(e.encoded, []byte(`"x":true`)) }

// readIndex returns an entry for each run as it is now, in no order.
func readIndex(store *recorder.Store) ([]*entry, error) {
	path := filepath.Join(store.Home(), filepath.FromSlash(state.RunIndex))
	loaded := make(chan map[string]*entry, 1)
	go func() { loaded <- loadIndex(path) }()
	stamps, err := store.Stamps()
	if err != nil {
		return nil, err
	}
	cached := <-loaded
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
	entries = slices.DeleteFunc(entries, func(e *entry) bool { return e == nil })
	if len(stale) > 0 || len(entries) != len(cached) {
		_ = saveIndex(path, entries) // a store that is read-only is only slower
	}
	return entries, nil
}

// survey reads a run that is new or has changed. It returns nil if the run has gone.
func survey(store *recorder.Store, stamp recorder.Stamp, old *entry) *entry {
	e, t := &entry{Stamp: stamp}, traits{}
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
		return nil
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

func loadIndex(path string) map[string]*entry {
	data, err := os.ReadFile(path)
	end := len(data) - crc32.Size
	if err != nil || end < 0 || binary.LittleEndian.Uint32(data[end:]) != crc32.ChecksumIEEE(data[:end]) {
		return nil
	}
	data, known := bytes.CutPrefix(data[:end], []byte(indexMagic))
	if !known {
		return nil
	}
	entries := make(map[string]*entry, len(data)/200)
	for len(data) >= entryHead {
		head, rest := data[:entryHead], data[entryHead:]
		number := func(i int) int64 { return int64(binary.LittleEndian.Uint64(head[8*i:])) }
		id, size := number(4), number(4)+number(5)
		if id < 0 || size < id || size > int64(len(rest)) {
			return nil
		}
		e := &entry{recorder.Stamp{Run: string(rest[:id]), Size: number(0), Mark: number(1)}, number(2), number(3), rest[id:size]}
		entries[e.Run], data = e, rest[size:]
	}
	return entries
}

func saveIndex(path string, entries []*entry) error {
	data := []byte(indexMagic)
	for _, e := range entries {
		for _, n := range []int64{e.Size, e.Mark, e.started, e.updated, int64(len(e.Run)), int64(len(e.encoded))} {
			data = binary.LittleEndian.AppendUint64(data, uint64(n))
		}
		data = append(append(data, e.Run...), e.encoded...)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return atomicfile.Replace(path, binary.LittleEndian.AppendUint32(data, crc32.ChecksumIEEE(data)))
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
