package recorder

import (
	"errors"
	"fmt"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

// A fold is a run's state as of some record.
type fold struct {
	keys    *Keys
	lenient bool // accept checkpoints under unknown keys

	state  State
	head   head
	cursor Cursor
	// Since the last checkpoint:
	records, bytes int
	checkpointed   time.Time
	forged         []string // integrity events that have no notice yet
}

// catchUp folds in the lines that it has not seen. A new fold starts at the last checkpoint.
func (f *fold) catchUp(l store.Lines) (err error) {
	joining := false
	if f.head.seq == 0 {
		f.cursor, err = l.Last(func(line []byte) bool { t := typeOf(line); return t == TypeCheckpoint || t == TypeSeal })
		if err != nil {
			return err
		}
		joining = f.cursor > 0
	}
	return l.From(f.cursor, func(line []byte, next Cursor) error {
		r, err := decode(line)
		if err != nil {
			return damage(f.head.seq+1, "%w", err)
		}
		if joining {
			if err := f.join(r, line); err != nil {
				return err
			}
			joining = false
		} else if err := f.head.follow(r); err != nil {
			return err
		}
		f.cursor = next
		if r.Answer != nil || r.Resume != nil {
			if err := r.checkSignature(line, f.keys.Public); errors.Is(err, ErrBadSignature) || errors.Is(err, ErrUnknownKey) {
				f.forged = append(f.forged, fmt.Sprintf("record %d (%s) counts as absent: %v", r.Seq, r.Type, err))
				return nil
			} else if err != nil {
				return err
			}
		}
		f.add(r, len(line))
		return nil
	})
}

// join takes the state from a checkpoint.
func (f *fold) join(r *Record, line []byte) error {
	checkpoint := r.Checkpoint
	if checkpoint == nil {
		checkpoint = r.Seal
	}
	if checkpoint == nil {
		return damage(r.Seq, "it is not the checkpoint that it seems to be")
	}
	if err := r.checkSignature(line, f.keys.Public); err != nil && (!f.lenient || !errors.Is(err, ErrUnknownKey)) {
		return damage(r.Seq, "%w", err)
	}
	f.state, f.head = checkpoint.State, head{r.Seq, r.Hash}
	return nil
}

// add folds in a record that the head has moved to.
func (f *fold) add(r *Record, size int) {
	f.state.Apply(r)
	f.records, f.bytes = f.records+1, f.bytes+size
	switch {
	case r.Checkpoint != nil, r.Seal != nil, r.Open != nil:
		f.records, f.bytes, f.checkpointed = 0, 0, r.Time
	case r.Notice != nil && len(f.forged) > 0 && r.Notice.Message == f.forged[0]:
		f.forged = f.forged[1:]
	}
}

// checkpointDue keeps short both the unsigned tail and what a newcomer must read.
func (f *fold) checkpointDue(now time.Time) bool {
	return f.records >= 256 || f.bytes >= 1<<20 || f.records > 0 && now.Sub(f.checkpointed) >= time.Minute
}
