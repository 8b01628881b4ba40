package host

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A hook reads the config anew for each event, so by itself it cannot tell one
// that was lost from one that never was. A run that has had a config leaves an
// empty file as a mark. That lies in the state folder and not in the store, as a
// lost config takes the store's address with it.
const configMarkLife = 30 * 24 * time.Hour

// checkConfigStands fails if a run's config has been emptied or deleted since its hook last saw it.
func (h *Host) checkConfigStands(run string) error {
	dir, _ := config.Dir() // without one, only a config that is named is read
	// Hooks that look for their configs in different places may share a run.
	place := cmp.Or(h.ConfigPath, os.Getenv("GATEKEEPER_CONFIG"), filepath.Join(dir, "config.yaml"))
	mark := filepath.Join(h.store.Home(), state.ConfigMarks, recorder.Commit([]byte(run + "\x00" + place)).SHA256[:32])
	_, err := os.Stat(mark)
	switch marked := err == nil; {
	case marked && h.config.Empty():
		return fmt.Errorf("the config %s was emptied or deleted during this run; put it back, or start a new session to run with the defaults",
			cmp.Or(h.config.Path(), place))
	case !marked && !h.config.Empty():
		if err := leaveMark(mark); err != nil {
			h.Log.Warn().Msgf("the hook will not notice if the config is emptied during this run: %v", err)
		}
	}
	return nil
}

// leaveMark also removes old marks. A run that is still going makes its own again.
func leaveMark(path string) error {
	dir := filepath.Dir(path)
	marks, _ := os.ReadDir(dir) // there may be none yet
	for _, mark := range marks {
		if info, err := mark.Info(); err == nil && time.Since(info.ModTime()) > configMarkLife {
			_ = os.Remove(filepath.Join(dir, mark.Name())) // the next run tries again
		}
	}
	return errors.Join(os.MkdirAll(dir, 0o700), os.WriteFile(path, nil, 0o600))
}
