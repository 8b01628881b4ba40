package workspace

import (
	"os"
	"path/filepath"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/state"
)

// FindCall returns what the call with an [Intent.Key] changed, in whichever project, or nil if no change is
// recorded. Of several calls with one key it takes that which began nearest to a time. It writes nothing.
func FindCall(home, key string, near time.Time) (*Listed, error) {
	stores, _ := os.ReadDir(filepath.Join(home, state.Checkpoints)) // without it there are none
	var found *Listed
	for _, store := range stores {
		p := projectAt(home, string(readSmall(filepath.Join(home, state.Checkpoints, store.Name(), "project"), 1<<16)))
		ended, err := p.load(endedFolder)
		if err != nil {
			return nil, err
		}
		for _, c := range ended {
			nearer := found == nil || c.Time.Sub(near).Abs() < found.Time.Sub(near).Abs()
			if c.Key == digest(key) && c.matters() && nearer {
				found = new(c.listed())
			}
		}
	}
	return found, nil
}
