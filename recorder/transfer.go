package recorder

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"slices"

	"github.com/gatekeeper/gatekeeper/recorder/internal/filestore"
	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

// ErrOtherRun is the error of an import under the id of a different run.
var ErrOtherRun = errors.New("a different run has this id")

// importBatch is about how many bytes an import appends at once.
const importBatch = 4 << 20

// Export writes a run's journal as it was recorded, up to record last.
func (s *Store) Export(w io.Writer, run string, last uint64) error {
	out, seq := bufio.NewWriterSize(w, 64<<10), uint64(0)
	err := s.view(run, func(l store.Lines) error {
		return l.From(0, func(line []byte, _ Cursor) error {
			if seq++; seq > last {
				return errStop
			}
			_, _ = out.Write(line) // an error sticks
			return out.WriteByte('\n')
		})
	})
	if err != nil && !errors.Is(err, errStop) {
		return err
	}
	return out.Flush()
}

// ReadRecords is like [Store.Records] for a journal of size bytes outside a store.
func ReadRecords(journal io.ReaderAt, size int64) iter.Seq2[*Record, error] {
	return func(yield func(*Record, error) bool) {
		seq := uint64(0)
		err := filestore.Lines(journal, size).From(0, func(line []byte, next Cursor) error {
			r, err := decode(line)
			if seq++; err != nil {
				return damage(seq, "%w", err)
			}
			if r.Next = next; !yield(r, nil) {
				return errStop
			}
			return nil
		})
		if err != nil && !errors.Is(err, errStop) {
			yield(nil, err)
		}
	}
}

// BuildWitness is like [Store.Witness] for a journal outside a store. The bundle is unsigned.
func BuildWitness(journal io.ReaderAt, size int64, part int) ([]byte, error) {
	return encodePart(filestore.Lines(journal, size), part, nil)
}

// Import verifies a sealed journal and its bundles with v, and adds them to the
// store. It returns how many records were new. The keys that signed are from
// then on trusted to verify this run, and for nothing else.
//
// Import only appends, and only to a run that it made, so it can be repeated
// after a crash or when the run has gone on. Anything else is an [ErrOtherRun].
func (s *Store) Import(v Verifier, journal io.ReaderAt, size int64) (report *Report, added uint64, err error) {
	source := filestore.Lines(journal, size)
	if report, err = v.check(source); err != nil {
		return nil, 0, err
	}
	if !report.Sealed || v.Read == nil {
		return nil, 0, errors.New("only a sealed run, with its bundles, can be imported")
	}
	if err := CheckRunID(report.Run); err != nil {
		return nil, 0, damage(1, "%w", err)
	}
	unlock, err := s.backend.Lock("import/"+report.Run, true)
	if err != nil {
		return nil, 0, err
	}
	defer unlock()
	held, end, err := s.heldPrefix(report, source)
	if err != nil {
		return nil, 0, err
	}
	if held < report.Records {
		if err := s.adoptKeys(report, source, held > 0); err != nil {
			return nil, 0, err
		}
		if err := s.appendLines(report.Run, source, held, end); err != nil {
			return nil, 0, err
		}
	}
	for part := 1; part <= report.Parts; part++ {
		data, err := v.Read(BundleName(part))
		if err == nil {
			err = s.backend.Put(RunFile(report.Run, BundleName(part)), data, false)
		}
		if err != nil && !errors.Is(err, fs.ErrExist) {
			return nil, 0, err
		}
	}
	return report, report.Records - held, nil
}

// heldPrefix returns how many of source's records the store has, and the cursor after them.
func (s *Store) heldPrefix(report *Report, source store.Lines) (held uint64, end Cursor, err error) {
	var stored string
	err = s.view(report.Run, func(l store.Lines) error {
		var chain head
		return l.From(0, func(line []byte, next Cursor) error {
			if r, err := decode(line); err != nil || chain.follow(r) != nil {
				return fmt.Errorf("%w, or its journal here is damaged: %q", ErrOtherRun, report.Run)
			}
			if held, end, stored = chain.seq, next, chain.hash; held == report.Records {
				return errStop
			}
			return nil
		})
	})
	if err != nil && !errors.Is(err, errStop) && !errors.Is(err, ErrNoRun) {
		return 0, 0, err
	}
	if held == 0 {
		// A bundle without its journal is evidence of another run, and of its loss.
		if files, err := s.backend.List(RunFile(report.Run, "")); err != nil || !slices.ContainsFunc(files, isBundle) {
			return 0, 0, err
		}
	} else if given, err := hashOfLine(source, held); err != nil || given == stored {
		return held, end, err
	}
	return 0, 0, fmt.Errorf("%w: %q", ErrOtherRun, report.Run)
}

func hashOfLine(l store.Lines, seq uint64) (hash string, err error) {
	err = l.From(0, func(line []byte, _ Cursor) error {
		if seq--; seq > 0 {
			return nil
		}
		hash = hexSum(line)
		return errStop
	})
	if errors.Is(err, errStop) {
		err = nil
	}
	return hash, err
}

// adoptKeys notes a run's signers. The note also tells an imported run from one that was recorded here.
func (s *Store) adoptKeys(report *Report, source store.Lines, extending bool) error {
	first, err := hashOfLine(source, 1)
	if err != nil {
		return err
	}
	name := importedKeyDir + first + ".pem"
	if _, err := s.keys.files.Get(name); extending && err != nil {
		return fmt.Errorf("%w: %q was recorded here, and an import cannot add to it", ErrOtherRun, report.Run)
	}
	return s.keys.files.Put(name, EncodePublicKeys(report.PublicKeys...), true)
}

// appendLines adds the lines of source after the first skip, to a journal that ends at end.
func (s *Store) appendLines(run string, source store.Lines, skip uint64, end Cursor) error {
	l := s.backend.Journal(run)
	var batch []byte
	flush := func() error {
		stored, _, err := l.Lock(true)
		if err != nil {
			return err
		}
		defer l.Unlock()
		err = stored.From(end, func([]byte, Cursor) error {
			return fmt.Errorf("%w: %q was written to during the import", ErrOtherRun, run)
		})
		if err == nil && len(batch) > 0 {
			end, err = l.Append(batch)
			s.newEpoch()
		}
		batch = batch[:0]
		return err
	}
	err := source.From(0, func(line []byte, _ Cursor) error {
		if skip > 0 {
			skip--
		} else if batch = append(append(batch, line...), '\n'); len(batch) >= importBatch {
			return flush()
		}
		return nil
	})
	if err == nil {
		err = flush()
	}
	return errors.Join(err, l.Sync(), l.Close())
}
