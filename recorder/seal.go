package recorder

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

// BundleName returns the file name of the bundle of a run's part, from 1.
func BundleName(part int) string {
	if part == 1 {
		return "witness.rvww"
	}
	return fmt.Sprintf("witness.%d.rvww", part)
}

// Seal ends a run's current part with a signature, and writes any bundle that
// is missing. Sealing twice changes nothing.
func (s *Store) Seal(run string) error { return s.seal(run, OwnerExec) }

// SealAs is like Seal, but leaves alone a run that has a stronger owner.
func (s *Store) SealAs(run string, owner Owner) error { return s.seal(run, owner) }

func (s *Store) seal(run string, as Owner) error {
	j, err := s.Journal(run, "")
	if err != nil {
		return err
	}
	parts := 0
	err = j.Update(func(tx *Tx) error {
		state := tx.State()
		if state.Part == 0 {
			return noRun(run, fs.ErrNotExist)
		}
		if !state.Sealed && !state.Owner.outranks(as) {
			tx.seal()
		}
		if state.Sealed {
			parts = state.Part
		}
		return nil
	})
	// The seal must be on the disk before a bundle that names it.
	if err := errors.Join(err, j.Close()); err != nil {
		return err
	}
	return s.writeBundles(run, parts)
}

// writeBundles writes the missing bundles of parts up to last, which are
// sealed. It never replaces one: that would hide a journal that was cut.
func (s *Store) writeBundles(run string, last int) error {
	existing, err := s.backend.List(RunFile(run, ""))
	if err != nil {
		return err
	}
	for part := 1; part <= last; part++ {
		if slices.Contains(existing, BundleName(part)) {
			continue
		}
		err := s.backend.Create(RunFile(run, BundleName(part)), func(w io.Writer) error { return s.writeWitness(w, run, part) })
		if err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	}
	return nil
}

// Witness builds the signed bundle of a run's part from the journal. For a part
// that is still going, it covers the records so far, and its manifest says so.
func (s *Store) Witness(run string, part int) ([]byte, error) {
	var out bytes.Buffer
	if err := s.writeWitness(&out, run, part); err != nil {
		return nil, err
	}
	return out.Bytes(), nil
}

func (s *Store) writeWitness(w io.Writer, run string, part int) error {
	key, err := s.keys.Bundle(true)
	if err != nil {
		return err
	}
	return s.view(run, func(l store.Lines) error { return writePart(w, l, part, key) })
}

// encodePart returns what writePart writes.
func encodePart(l store.Lines, part int, key []byte) ([]byte, error) {
	var out bytes.Buffer
	if err := writePart(&out, l, part, key); err != nil {
		return nil, err
	}
	return out.Bytes(), nil
}

// writePart writes the bundle of one part of a journal, checking its chain.
func writePart(w io.Writer, l store.Lines, part int, key []byte) error {
	marker := fmt.Appendf(nil, `,"part":%d,`, part)
	start, err := l.Last(func(line []byte) bool { return typeOf(line) == TypeOpen && bytes.Contains(line, marker) })
	if err != nil {
		return err
	}
	var b *builder
	defer func() {
		if b != nil {
			b.trace.close()
		}
	}()
	var chain head
	err = l.From(start, func(line []byte, _ Cursor) error {
		r, err := decode(line)
		switch {
		case err != nil:
			return damage(chain.seq+1, "%w", err)
		case b != nil:
			if err := chain.follow(r); err != nil {
				return err
			}
		case r.Open != nil && r.Open.Part == part:
			b, chain = newBuilder(r), head{r.Seq, r.Hash}
		default:
			return nil
		}
		if b.add(r); r.Seal != nil {
			return errStop
		}
		return nil
	})
	if err != nil && !errors.Is(err, errStop) {
		return err
	}
	if b == nil {
		return fmt.Errorf("the run has no part %d", part)
	}
	return b.write(w, key)
}
