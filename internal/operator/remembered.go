package operator

import (
	"context"
	"errors"

	"github.com/gatekeeper/gatekeeper/internal/state/rules"
)

// ErrNoAnswer means that an id names no remembered answer.
var ErrNoAnswer = errors.New("no remembered answer")

// Remembered is an answer that lets a project's calls through unasked, across runs.
type Remembered = rules.Answer

// Remembered returns the answers of every project, oldest first, and an error for any that cannot be read.
func (d Desk) Remembered(context.Context) ([]Remembered, error) {
	answers, err := rules.All(d.Operator.Store)
	for i := range answers {
		answers[i].Key, answers[i].Signature = "", nil // they have been checked
	}
	return Visible(d, answers, func(a Remembered) string { return a.Caller }), d.Unread(err)
}

// Forget ends the remembered answer whose id starts with prefix.
func (d Desk) Forget(ctx context.Context, prefix string) (Remembered, error) {
	answers, unread := d.Remembered(ctx)
	a, err := only(answers, func(a Remembered) string { return a.ID }, prefix, ErrNoAnswer)
	if err != nil {
		return a, errors.Join(err, unread)
	}
	return a, rules.Forget(d.Operator.Store, a)
}
