package evidence

import (
	"errors"
	"fmt"
	"strings"

	"github.com/google/uuid"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// FindRun returns the run with an id, or the only one whose generated id starts
// so. A chosen name is never cut short, as "nightly-4" must not stand for "nightly-42".
func FindRun(store *recorder.Store, id string) (string, error) {
	for _, err := range store.Records(id, 0) {
		if !errors.Is(err, recorder.ErrNoRun) {
			return id, recorder.CheckRunID(id)
		}
	}
	runs, err := store.Runs()
	if err != nil {
		return "", err
	}
	var matches []string
	for _, run := range runs {
		if strings.HasPrefix(run, id) && len(id) >= MinPrefix && uuid.Validate(run) == nil {
			matches = append(matches, run)
		}
	}
	switch len(matches) {
	case 0:
		return id, nil // the caller finds that it is missing, or waits for it
	case 1:
		return matches[0], nil
	}
	return "", fmt.Errorf("the ids of %d runs start with %q; give more of it", len(matches), id)
}

// MinPrefix keeps a short name, such as "a1", from standing for a generated id.
const MinPrefix = 8
