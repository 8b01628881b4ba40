// Package recorder keeps the journal of each run: hash-chained JSON lines with
// signed checkpoints, which several processes write at once.
//
// Start with [OpenStore]. Write with [Store.Journal], read with [Store.Records]
// and [Store.State], and check with [Store.Verify]. Sealing a run writes its
// witness bundle. docs/journal.md describes the formats.
package recorder

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/gatekeeper/gatekeeper/recorder/internal/filestore"
	"github.com/gatekeeper/gatekeeper/recorder/internal/pgstore"
	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

// MaxRunID is the length of the longest run id, in bytes.
const MaxRunID = 256

// The errors of a Store.
var (
	ErrNoRun = errors.New("no such run")
	ErrBusy  = store.ErrBusy

	errStop = errors.New("stop reading")
)

// Options configure a Store.
type Options struct {
	Home      string           // the state folder
	URL       string           // a PostgreSQL URL, or empty to keep journals in Home
	BundleKey []byte           // signs bundles; by default a key in Home
	SyncEach  bool             // sync the disk for each call, instead of in groups
	Now       func() time.Time // by default time.Now
}

// A Store holds runs. It is safe for concurrent use, and so is its state by several processes.
type Store struct {
	backend  store.Backend
	keys     *Keys
	syncEach bool
	// shareCommits is set where a commit takes far longer than a decision.
	shareCommits bool
	now          func() time.Time
	stalls       stalls
}

// OpenStore opens a store. It creates nothing until something is written.
func OpenStore(o Options) (*Store, error) {
	if o.Home == "" {
		return nil, errors.New("no state folder is given")
	}
	home, err := filepath.Abs(o.Home)
	if err != nil {
		return nil, err
	}
	files := filestore.New(home, runOf)
	s := &Store{
		backend: files, syncEach: o.SyncEach, now: o.Now,
		keys: &Keys{files: files, bundle: o.BundleKey, public: map[string]ed25519.PublicKey{}},
	}
	if s.now == nil {
		s.now = time.Now
	}
	if o.URL != "" && !strings.EqualFold(o.URL, "files") {
		if s.backend, err = pgstore.Open(pgstore.Options{URL: o.URL, Keys: s.keys.shared()}); err != nil {
			return nil, err
		}
		s.shareCommits = true
	}
	return s, nil
}

// Close releases the store. Close its journals first.
func (s *Store) Close() error { return s.backend.Close() }

// Home returns the state folder.
func (s *Store) Home() string { return s.keys.files.Home() }

// Keys returns the store's keys.
func (s *Store) Keys() *Keys { return s.keys }

// Now returns the time on the store's clock.
func (s *Store) Now() time.Time { return s.now() }

// Ping reports whether the store can be written.
func (s *Store) Ping(ctx context.Context) error { return s.backend.Ping(ctx) }

// Runs returns the ids of all runs, sorted.
func (s *Store) Runs() ([]string, error) {
	runs, err := s.backend.Runs()
	slices.Sort(runs)
	return runs, err
}

// A Stamp has a journal's Run, its Size in bytes, and a Mark. It changes whenever the journal is written to or replaced.
type Stamp = store.Stamp

// Stamps returns the stamp of each run, in no order. They tell a cache which journals to read again.
// One with a size of 0 is of a run that has no record yet.
func (s *Store) Stamps() ([]Stamp, error) { return s.backend.Stamps() }

// Glance is a cheap [Store.Stamps] for some runs, in their order. While the epoch stays the same, no
// run has come or gone, and this package has written to none that was sealed. An epoch of 0 says
// nothing, and comes with no stamps.
func (s *Store) Glance(runs []string) (stamps []Stamp, epoch int64) {
	w, watches := s.backend.(store.Watcher)
	if !watches {
		return nil, 0
	}
	if epoch = w.Epoch(); epoch == 0 {
		return nil, 0
	}
	return w.StampsOf(runs), epoch
}

func (s *Store) newEpoch() {
	if w, watches := s.backend.(store.Watcher); watches {
		w.NewEpoch()
	}
}

// Remove deletes a run with its bundles and its other files.
func (s *Store) Remove(run string) error {
	if err := CheckRunID(run); err != nil {
		return err
	}
	return s.backend.Remove(run)
}

// State returns a run's state, reading only from its last checkpoint. It takes
// a checkpoint whose key is unknown on trust: [Store.Verify] is the check.
func (s *Store) State(run string) (*State, error) {
	f := &fold{keys: s.keys, lenient: true}
	if err := s.view(run, f.catchUp); err != nil {
		return nil, explainDamage(run, err)
	}
	if f.state.Part == 0 {
		return nil, noRun(run, fs.ErrNotExist)
	}
	f.state.expire(s.now())
	return &f.state, nil
}

// Records yields a run's records after a cursor, and stops after an error. It
// does not check the chain or the signatures.
func (s *Store) Records(run string, from Cursor) iter.Seq2[*Record, error] {
	return s.Select(run, from, func([]byte) bool { return true })
}

// Select is like [Store.Records], but first shows each line to keep, and decodes only
// those that it accepts. A line has no line feed, and is valid only during that call.
func (s *Store) Select(run string, from Cursor, keep func(line []byte) bool) iter.Seq2[*Record, error] {
	return func(yield func(*Record, error) bool) {
		err := s.view(run, func(l store.Lines) error {
			seq := uint64(0)
			return l.From(from, func(line []byte, next Cursor) error {
				if !keep(line) {
					seq++
					return nil
				}
				r, err := decode(line)
				if err != nil {
					return damage(seq+1, "%w", err)
				}
				if r.Next, seq = next, r.Seq; !yield(r, nil) {
					return errStop
				}
				return nil
			})
		})
		if err != nil && !errors.Is(err, errStop) {
			yield(nil, explainDamage(run, err))
		}
	}
}

// Follow is like Records, but waits for more until ctx ends. The run need not exist yet.
func (s *Store) Follow(ctx context.Context, run string, from Cursor) iter.Seq2[*Record, error] {
	return func(yield func(*Record, error) bool) {
		l := s.backend.Journal(run)
		defer l.Close()
		for ; ctx.Err() == nil; l.Wait(ctx) {
			for r, err := range s.Records(run, from) {
				if errors.Is(err, ErrNoRun) && from == 0 {
					break
				}
				if !yield(r, err) || err != nil {
					return
				}
				from = r.Next
			}
		}
	}
}

func (s *Store) view(run string, read func(store.Lines) error) error {
	if err := CheckRunID(run); err != nil {
		return err
	}
	l, found := s.backend.Journal(run), false
	defer l.Close()
	err := l.View(func(l store.Lines) error {
		found = true
		return read(l)
	})
	if !found {
		return noRun(run, err)
	}
	return err
}

func noRun(run string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: %q", ErrNoRun, run)
	}
	return err
}

// explainDamage adds the run and a way on to an error that is damage to its journal.
func explainDamage(run string, err error) error {
	if _, damaged := errors.AsType[*DamageError](err); !damaged {
		return err
	}
	return fmt.Errorf("the journal of run %q is damaged at %w; leave it as evidence, and go on in a new run: start a new session of the agent, or give another --run", run, err)
}

// CheckRunID reports whether a text can be a run's id.
func CheckRunID(run string) error {
	if run == "" || len(run) > MaxRunID || !utf8.ValidString(run) {
		return fmt.Errorf("a run id must be 1 to %d bytes of UTF-8", MaxRunID)
	}
	return nil
}

// RunFile returns the name, for [Store.Files], of a file that belongs to a run.
func RunFile(run, name string) string { return store.RunFile(run, name) }
