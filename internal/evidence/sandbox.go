package evidence

import (
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/state"
)

// Sandboxes returns the bounds of the run's sandboxes, as they were recorded, and each only once.
func (t *Task) Sandboxes() (bounds []jsontext.Value, err error) {
	for r, err := range t.records {
		if err != nil {
			return nil, err
		}
		if n := r.Notice; n != nil && n.Kind == state.SandboxNotice && !slices.ContainsFunc(bounds, func(b jsontext.Value) bool { return string(b) == n.Message }) {
			bounds = append(bounds, jsontext.Value(n.Message))
		}
	}
	return bounds, nil
}
