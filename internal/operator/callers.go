package operator

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// ErrNoCaller means that a name is not that of a caller whom the operator may see.
var ErrNoCaller = errors.New("no caller in your groups")

// Sees reports whether the operator may see and steer what a caller does.
func (d Desk) Sees(caller string) bool { return d.Only == nil || d.Only(caller) }

// SeesRun is [Desk.Sees] for a run's caller. An operator with a limit sees no run that cannot be read.
func (d Desk) SeesRun(run string) bool {
	if d.Only == nil {
		return true
	}
	state, err := d.Operator.Store.State(run)
	return err == nil && d.Only(state.Caller)
}

// FindRun is [evidence.FindRun]. A run that the operator may not see is like one that does not exist.
func (d Desk) FindRun(id string) (string, error) {
	run, err := evidence.FindRun(d.Operator.Store, id)
	if err == nil && !d.SeesRun(run) {
		return "", fmt.Errorf("%w: %q", recorder.ErrNoRun, id)
	}
	return run, err
}

// Visible returns a copy of a list with what an operator may see of it.
func Visible[T any](d Desk, list []T, caller func(T) string) []T {
	return slices.DeleteFunc(slices.Clone(list), func(item T) bool { return !d.Sees(caller(item)) })
}

// Unread returns the error about what a list lacks. It may name any run, so an operator with a limit is told less.
func (d Desk) Unread(err error) error {
	if err != nil && d.Only != nil {
		return errors.New("a part of the store cannot be read; an operator who is not limited to groups can see which")
	}
	return err
}

// A SteeredCaller is a caller that an operator has asked to halt or to resume.
type SteeredCaller struct {
	Caller    string `json:"caller"`
	WasHalted bool   `json:"was_halted"` // before that
}

// HaltCaller halts a caller in all its runs, those to come too.
func (d Desk) HaltCaller(_ context.Context, caller, reason string) (SteeredCaller, error) {
	if !d.Sees(caller) {
		return SteeredCaller{}, fmt.Errorf("%w is named %q", ErrNoCaller, caller)
	}
	was, err := d.Operator.HaltCaller(caller, reason)
	return SteeredCaller{caller, was}, err
}

// ResumeCaller lifts a caller's halt.
func (d Desk) ResumeCaller(_ context.Context, caller string) (SteeredCaller, error) {
	if !d.Sees(caller) {
		return SteeredCaller{}, fmt.Errorf("%w is named %q", ErrNoCaller, caller)
	}
	was, err := d.Operator.ResumeCaller(caller)
	return SteeredCaller{caller, was}, err
}
