package enforce

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// The errors of an answer that changes nothing.
var (
	ErrNoRequest = errors.New("no open request")
	ErrSettled   = errors.New("the request is already settled")
)

const maxReason = 1000 // bytes

// An Operator is a person who steers runs. What they do is on the record, and
// their answers are signed with the store's key.
type Operator struct {
	Store *recorder.Store
	Name  string
	Via   string // how they act: "cli", "console" or "api"
}

// A Reply is an operator's answer to a request.
type Reply struct {
	Approve bool
	Reason  string
	// Always extends an approval to this tool for the rest of the run, and For does so for a time.
	Always bool
	For    time.Duration
	// Remember keeps an approval for the request's project and caller, across runs: for
	// the calls that Rules cover, one on each line, or else those of [Waiting.Offer].
	Remember bool
	Rules    string
}

// Pending returns the open requests of all runs, oldest first, and removes the
// arguments of any that are no longer open. It returns those that it could
// read, along with an error for the others.
func (o Operator) Pending() ([]Waiting, error) {
	ids, err := o.Store.Files().List(state.Held)
	errs := []error{err}
	byRun, headers := map[string]map[string][]byte{}, map[string]heldHeader{}
	for _, id := range ids {
		header, args, err := kept(o.Store, id)
		if run := header.Run; err == nil {
			if byRun[run] == nil {
				byRun[run] = map[string][]byte{}
			}
			byRun[run][id], headers[id] = args, header
		} else if !errors.Is(err, fs.ErrNotExist) {
			errs = append(errs, err)
		}
	}
	list := []Waiting{}
	for run, held := range byRun {
		err := o.amend(run, func(tx *recorder.Tx) error {
			for id, args := range held {
				if q := tx.State().Request(id); q != nil {
					if settled, _ := q.Settled(); !settled {
						list = append(list, waiting(tx.State(), q, headers[id], args))
						delete(held, id)
					}
				}
			}
			return nil
		})
		if err != nil && !errors.Is(err, recorder.ErrNoRun) {
			errs = append(errs, fmt.Errorf("run %q: %w", run, err))
			continue
		}
		for id := range held {
			errs = append(errs, forget(o.Store, id))
		}
	}
	slices.SortFunc(list, func(a, b Waiting) int { return cmp.Or(a.Asked.Compare(b.Asked), cmp.Compare(a.ID, b.ID)) })
	return list, errors.Join(errs...)
}

// Answer approves or denies the request whose id starts with prefix. The first
// answer wins. It returns the request, which may need further approvers.
func (o Operator) Answer(prefix string, reply Reply) (w Waiting, err error) {
	ids, err := o.Store.Files().List(state.Held)
	if err != nil {
		return w, err
	}
	id, err := byPrefix(ids, prefix, ErrNoRequest)
	if err != nil {
		return w, err
	}
	header, args, err := kept(o.Store, id)
	if errors.Is(err, fs.ErrNotExist) {
		return w, ErrSettled
	} else if err != nil {
		return w, err
	}
	settled := true
	var remembered []string
	err = o.amend(header.Run, func(tx *recorder.Tx) error {
		q := tx.State().Request(id)
		if q == nil {
			return fmt.Errorf("%w, or has lapsed", ErrSettled)
		}
		if settled, _ = q.Settled(); settled {
			return ErrSettled
		}
		w = waiting(tx.State(), q, header, args)
		answer, err := o.answer(&w, reply, tx.Now())
		if err != nil {
			return err
		}
		if remembered, err = toRemember(&w, reply); err != nil {
			return err
		}
		answer.Key = q.Hold.Key
		tx.Append(&recorder.Record{Caller: q.Caller, Answer: answer})
		settled, _ = q.Settled()
		w = waiting(tx.State(), q, header, args)
		return nil
	})
	var unkept error
	if err == nil {
		unkept = o.remember(&w, remembered)
	}
	if settled && (err == nil || errors.Is(err, ErrSettled)) {
		err = errors.Join(err, forget(o.Store, id))
	}
	return w, cmp.Or(err, unkept)
}

func (o Operator) answer(w *Waiting, reply Reply, now time.Time) (*recorder.Answer, error) {
	reason, err := cleanReason(reply.Reason)
	answer := &recorder.Answer{Hold: w.ID, Run: w.Run, Approve: reply.Approve, By: o.Name, Via: o.Via, Reason: reason}
	switch {
	case err != nil || !reply.Approve:
		return answer, err
	case w.Altered:
		return nil, errors.New("the stored arguments are not those that the agent sent, so this request can only be denied")
	case needsAnother(w.Findings) && samePerson(o.Name, w.Caller):
		return nil, fmt.Errorf("this call is %s's own, and the policy says that someone else must approve it", o.Name)
	case slices.Contains(w.Approved, o.Name):
		return nil, fmt.Errorf("%s has approved already, and the request needs %d different approvers", o.Name, w.Approvers)
	case reply.For < 0:
		return nil, errors.New("an approval cannot last for a negative time")
	case !reply.Always && reply.For == 0:
	case !w.Grantable:
		return nil, errors.New("a pack asks about this call, or a list does, so its whole tool cannot be granted; approve it once, or remember its rule")
	case reply.For > 0:
		answer.Grant = &recorder.Grant{Until: now.Add(reply.For)}
	default:
		answer.Grant = &recorder.Grant{}
	}
	return answer, nil
}

// Revoke ends the grant of a run whose id starts with prefix.
func (o Operator) Revoke(run, prefix string) error {
	return o.amend(run, func(tx *recorder.Tx) error {
		var ids []string
		for _, g := range tx.State().Grants {
			ids = append(ids, g.ID)
		}
		id, err := byPrefix(ids, prefix, errors.New("no grant"))
		if err == nil {
			tx.Append(&recorder.Record{Revoke: &recorder.Revoke{Grant: id, By: o.Name}})
		}
		return err
	})
}

// Halt denies every later call of a run, and those that are held. Halting twice changes nothing.
func (o Operator) Halt(run, reason string) error {
	reason, err := cleanReason(reason)
	if err != nil {
		return err
	}
	var dropped []recorder.Request
	err = o.amend(run, func(tx *recorder.Tx) error {
		dropped = tx.State().Requests
		if tx.State().Halt == nil {
			tx.Append(&recorder.Record{Halt: &recorder.Halt{By: o.Name, Reason: reason}})
		}
		return nil
	})
	for _, q := range dropped {
		if err == nil {
			err = forget(o.Store, q.ID)
		}
	}
	return err
}

// Resume lifts a run's halt, and sets each limit that budget gives. With neither to do, it changes nothing.
func (o Operator) Resume(run, reason string, budget recorder.Budget) error {
	reason, err := cleanReason(reason)
	if err != nil {
		return err
	}
	return o.amend(run, func(tx *recorder.Tx) error {
		if tx.State().Halt != nil || budget != (recorder.Budget{}) {
			tx.Append(&recorder.Record{Resume: &recorder.Resume{By: o.Name, Reason: reason, Budget: budget}})
		}
		return nil
	})
}

// amend updates a run that exists. One that was sealed is sealed again, as no proxy may be there to do it.
func (o Operator) amend(run string, change func(*recorder.Tx) error) error {
	journal, err := o.Store.Journal(run, "")
	if err != nil {
		return err
	}
	reopened := false
	err = journal.Update(func(tx *recorder.Tx) error {
		if tx.State().Part == 0 {
			return fmt.Errorf("%w: %q", recorder.ErrNoRun, run)
		}
		sealed := tx.State().Sealed
		err := change(tx)
		reopened = sealed && !tx.State().Sealed
		return err
	})
	if err := errors.Join(err, journal.Close()); err != nil || !reopened {
		return err
	}
	return o.Store.Seal(run)
}

func cleanReason(reason string) (string, error) {
	if len(reason) > maxReason {
		return "", fmt.Errorf("a reason may have at most %d bytes", maxReason)
	}
	return secrets.Mask(strings.TrimSpace(reason)), nil
}

func byPrefix(ids []string, prefix string, none error) (string, error) {
	prefix = strings.ToLower(strings.TrimSpace(prefix))
	ids = slices.DeleteFunc(ids, func(id string) bool { return prefix == "" || !strings.HasPrefix(id, prefix) })
	switch len(ids) {
	case 0:
		return "", fmt.Errorf("%w has an id that starts with %q", none, prefix)
	case 1:
		return ids[0], nil
	}
	return "", fmt.Errorf("%d ids start with %q; give more of it", len(ids), prefix)
}
