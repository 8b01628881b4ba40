// Package rules keeps the answers that operators have asked to be remembered.
//
// Each project and caller has one file in the store, with a line of JSON for each
// answer. An answer is signed with the store's key, over all but its count of uses.
// A line that does not parse or verify counts as absent, and is never thrown away.
package rules

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	version    = 1
	maxAnswers = 5000 // for one project and caller
)

// An Answer lets the calls that a rule covers through, where they would be asked about.
type Answer struct {
	V       int       `json:"v"`
	ID      string    `json:"id"`
	Rule    string    `json:"rule"`
	Project string    `json:"project"`
	Caller  string    `json:"caller"`
	Server  string    `json:"server"`
	Answers []string  `json:"answers"` // the rules whose question it answers, each as pack:rule
	By      string    `json:"by"`
	Time    time.Time `json:"time"`

	Key       string `json:"key,omitempty"`
	Signature []byte `json:"signature,omitempty"`

	Uses     uint64    `json:"uses"`
	LastUsed time.Time `json:"last_used,omitzero"`
}

func (a *Answer) signed() []byte {
	// Strings and a number always encode.
	text, _ := json.Marshal([]any{"gatekeeper remembered answer", a.V, a.ID, a.Rule, a.Project, a.Caller, a.Server, a.Answers, a.By, a.Time.UnixMilli()})
	return text
}

// Genuine reports whether a key that the store trusts has signed the answer.
func (a *Answer) Genuine(store *recorder.Store) bool {
	key, err := store.Keys().Public(a.Key)
	return err == nil && ed25519.Verify(key, a.signed(), a.Signature)
}

func fileOf(project, caller string) string {
	return state.Remembered + "/" + recorder.Commit([]byte(project+"\x00"+caller)).SHA256
}

// Text returns the file of a project and a caller, or nil. One that cannot be read leaves every question open.
func Text(store *recorder.Store, project, caller string) []byte {
	text, _ := store.Files().Get(fileOf(project, caller))
	return text
}

// Parse returns the answers in a file. They are yet to be found [Answer.Genuine].
func Parse(text []byte) (answers []Answer) {
	for line := range bytes.Lines(text) {
		var a Answer
		if json.Unmarshal(line, &a) == nil && a.V == version {
			answers = append(answers, a)
		}
	}
	return answers
}

// Add signs and stores an answer, unless one that says the same is there.
func Add(store *recorder.Store, a Answer) error {
	key, id, err := store.Keys().Signing()
	if err != nil {
		return err
	}
	a.V, a.ID, a.Time, a.Key = version, uuid.NewString(), store.Now().UTC().Truncate(time.Millisecond), id
	a.Signature = ed25519.Sign(key, a.signed())
	return store.Files().Edit(fileOf(a.Project, a.Caller), func(old []byte) ([]byte, error) {
		answers := Parse(old)
		if slices.ContainsFunc(answers, func(b Answer) bool {
			return b.Rule == a.Rule && b.Project == a.Project && b.Server == a.Server && slices.Equal(b.Answers, a.Answers) && b.Genuine(store)
		}) {
			return nil, nil
		}
		if len(answers) >= maxAnswers {
			return nil, fmt.Errorf("this project has the limit of %d remembered answers; end some with `gatekeeper policy forget`", maxAnswers)
		}
		if len(old) > 0 && !bytes.HasSuffix(old, []byte("\n")) {
			old = append(old, '\n')
		}
		return appendLine(old, a)
	})
}

func appendLine(text []byte, a Answer) ([]byte, error) {
	line, err := json.Marshal(a)
	return append(append(text, line...), '\n'), err
}

// All returns the genuine answers of every project, oldest first, and an error for any file that cannot be read.
func All(store *recorder.Store) ([]Answer, error) {
	names, err := store.Files().List(state.Remembered)
	all := []Answer{}
	for _, name := range names {
		name = state.Remembered + "/" + name
		text, unread := store.Files().Get(name)
		if !errors.Is(unread, fs.ErrNotExist) {
			err = errors.Join(err, unread)
		}
		for _, a := range Parse(text) {
			if fileOf(a.Project, a.Caller) == name && a.Genuine(store) {
				all = append(all, a)
			}
		}
	}
	slices.SortStableFunc(all, func(a, b Answer) int { return a.Time.Compare(b.Time) })
	return all, err
}

// Count notes a use of an answer.
func Count(store *recorder.Store, a Answer) error {
	return rewrite(store, a, func(text []byte, stored Answer) ([]byte, error) {
		stored.Uses, stored.LastUsed = stored.Uses+1, store.Now().UTC()
		return appendLine(text, stored)
	})
}

// Forget removes an answer.
func Forget(store *recorder.Store, a Answer) error {
	return rewrite(store, a, func(text []byte, _ Answer) ([]byte, error) { return text, nil })
}

// rewrite copies an answer's file, and has write append what is to stand for its line.
func rewrite(store *recorder.Store, a Answer, write func(text []byte, stored Answer) ([]byte, error)) error {
	return store.Files().Edit(fileOf(a.Project, a.Caller), func(old []byte) (text []byte, err error) {
		text = []byte{}
		for line := range bytes.Lines(old) {
			if found := Parse(line); len(found) == 0 || found[0].ID != a.ID {
				text = append(text, line...)
			} else if text, err = write(text, found[0]); err != nil {
				return nil, err
			}
		}
		return text, nil
	})
}
