// Package members keeps the groups that each caller's latest token claimed, for processes that never see its tokens.
package members

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"

	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const version = 1

type entry struct {
	V      int      `json:"v"`
	Caller string   `json:"caller"`
	Groups []string `json:"groups"`
}

func file(caller string) string {
	return state.CallerGroups + "/" + recorder.Commit([]byte(caller)).SHA256
}

// Save replaces a caller's groups.
func Save(store *recorder.Store, caller string, groups []string) error {
	data, err := json.Marshal(entry{version, caller, groups})
	if err != nil {
		return err
	}
	return store.Files().Put(file(caller), data)
}

// Load returns a caller's groups. One that has never signed in has none.
func Load(store *recorder.Store, caller string) ([]string, error) {
	data, err := store.Files().Get(file(caller))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var e entry
	if json.Unmarshal(data, &e) != nil || e.V != version {
		return nil, fmt.Errorf("%s is not a caller's groups of version %d", file(caller), version)
	}
	return e.Groups, nil
}
