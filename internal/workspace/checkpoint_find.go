package workspace

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/state"
)

// allProjects returns those that have checkpoints.
func allProjects(home string) (projects []*Project) {
	all := filepath.Join(home, state.Checkpoints)
	stores, _ := os.ReadDir(all) // without it there are none
	for _, store := range stores {
		if root := readSmall(filepath.Join(all, store.Name(), "project"), 1<<16); len(root) > 0 {
			projects = append(projects, projectAt(home, string(root)))
		}
	}
	return projects
}

// orElsewhere returns an error that names the project with a call's id, or else the one given.
func (p *Project) orElsewhere(id string, unknown error) error {
	for _, other := range allProjects(p.home) {
		if len(id) == len(newID()) && exists(other.endedFile(&Call{ID: id})) {
			return fmt.Errorf("the call %s changed another project; run this in %s", id, other.Root)
		}
	}
	return unknown
}

// FindCall returns what the call with an [Intent.Key] changed, in whichever project, or nil if no change is
// recorded. Of several calls with one key it takes that which began nearest to a time. It writes nothing.
func FindCall(home, key string, near time.Time) (*Listed, error) {
	var found *Listed
	for _, p := range allProjects(home) {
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
