// Package vouched keeps, for one run, which values its user and its results have
// vouched for, and where others were seen. It holds keyed hashes, never text, and
// a bounded number of them. What it has lost or cannot read is not vouched for.
package vouched

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io/fs"
	"slices"

	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Standing says where a value has come from.
type Standing string

// The standings.
const (
	ByUser  Standing = "user"  // the prompt, or an approval
	ByField Standing = "field" // a whole field of a result
	Seen    Standing = "seen"  // a result's free text, which vouches for nothing
	// Written is what the agent has itself put somewhere. No later field vouches for it.
	Written Standing = "written"
)

const (
	version = 1
	// MaxValues and maxBatches bound each standing by itself, so that no flood of
	// results can push out what the user has said. Past them, the oldest batches go.
	MaxValues  = 16_384
	maxBatches = 512
	sumSize    = 8 // bytes; without the key, nobody can search for a collision
)

type file struct {
	SchemaVersion int     `json:"schema_version"`
	Batches       []batch `json:"batches"` // oldest first
}

// A batch is what one prompt, approval or result has added.
type batch struct {
	Standing Standing `json:"standing"`
	Source   string   `json:"source,omitzero"`
	Sums     []byte   `json:"sums"`
}

// A Set is what a run had kept when it was opened. It is not safe for concurrent use.
type Set struct {
	files   recorder.Files
	name    string
	mac     hash.Hash
	kept    file
	sources map[uint64]string
}

// Open reads a run's values.
func Open(store *recorder.Store, run string) (*Set, error) {
	signing, _, err := store.Keys().Signing() // which all replicas share
	if err != nil {
		return nil, err
	}
	key := hmac.New(sha256.New, signing.Seed())
	key.Write([]byte("gatekeeper vouched v1\x00" + run))
	s := &Set{files: store.Files(), name: recorder.RunFile(run, state.Vouched), mac: hmac.New(sha256.New, key.Sum(nil))}
	data, err := s.files.Get(s.name)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	return s, s.load(data)
}

func (s *Set) load(data []byte) error {
	s.kept = file{SchemaVersion: version}
	if data != nil && (json.Unmarshal(data, &s.kept) != nil || s.kept.SchemaVersion != version) {
		return fmt.Errorf("%s in the store is not a file of version %d; upgrade Gatekeeper, or remove it to start anew", s.name, version)
	}
	s.sources = make(map[uint64]string, len(data)/sumSize)
	for _, b := range slices.Backward(s.kept.Batches) {
		for at := 0; at+sumSize <= len(b.Sums); at += sumSize {
			s.sources[binary.BigEndian.Uint64(b.Sums[at:])] = b.Source
		}
	}
	return nil
}

// sum covers the standing too, so that whoever can write to the store cannot raise one.
func (s *Set) sum(standing Standing, value string) uint64 {
	s.mac.Reset()
	s.mac.Write([]byte(string(standing) + "\x00" + value))
	return binary.BigEndian.Uint64(s.mac.Sum(nil))
}

// Find reports whether a value has a standing, and the source that first gave it that.
func (s *Set) Find(standing Standing, value string) (source string, found bool) {
	source, found = s.sources[s.sum(standing, value)]
	return source, found
}

// Add stores those of a source's values that are new.
func (s *Set) Add(source string, values map[Standing][]string) error {
	if len(s.news(source, values)) == 0 {
		return nil
	}
	return s.files.Edit(s.name, func(old []byte) ([]byte, error) {
		if err := s.load(old); err != nil {
			return nil, err
		}
		s.kept.Batches = bounded(append(s.kept.Batches, s.news(source, values)...))
		return json.Marshal(s.kept)
	})
}

func (s *Set) news(source string, values map[Standing][]string) (batches []batch) {
	for _, standing := range []Standing{ByUser, Written, ByField, Seen} {
		b := batch{Standing: standing, Source: source}
		for _, value := range values[standing] {
			if standing == ByField && s.wasWritten(value) {
				continue
			}
			sum := s.sum(standing, value)
			if _, kept := s.sources[sum]; !kept && len(b.Sums) < MaxValues*sumSize {
				s.sources[sum] = source
				b.Sums = binary.BigEndian.AppendUint64(b.Sums, sum)
			}
		}
		if b.Sums != nil {
			batches = append(batches, b)
		}
	}
	return batches
}

func (s *Set) wasWritten(value string) bool {
	_, found := s.Find(Written, value)
	return found
}

func bounded(all []batch) (newest []batch) {
	values, batches := map[Standing]int{}, map[Standing]int{}
	for _, b := range slices.Backward(all) {
		values[b.Standing] += len(b.Sums) / sumSize
		batches[b.Standing]++
		if values[b.Standing] <= MaxValues && batches[b.Standing] <= maxBatches {
			newest = append(newest, b)
		}
	}
	slices.Reverse(newest)
	return newest
}
