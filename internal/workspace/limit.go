package workspace

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
)

// overLimit returns an error if the scan has outgrown its limits at a path. A scan
// for a restore never has: it leaves out what is too much, so that the rest comes back.
func (s *scan) overLimit(at string) error {
	if s.whole || !s.full() && s.bytes <= maxBytes*s.scale {
		return nil
	}
	advice := "ignore what is large in .gitignore, or under rollback.exclude"
	if s.base != nil { // its rules are fixed
		advice = "move what is large out of it"
	}
	return fmt.Errorf("the workspace is over the limit of %d paths or %d GiB, at %s; %s", s.repo.maxPaths*s.scale, maxBytes*s.scale>>30, at, advice)
}

func (s *scan) full() bool { return int64(len(s.Entries)) > s.repo.maxPaths*s.scale }

// shed leaves out the largest files, until the others are within the limit.
func (s *scan) shed() {
	if s.bytes <= maxBytes*s.scale {
		return
	}
	largestFirst := slices.SortedFunc(maps.Keys(s.sizes), func(a, b string) int { return cmp.Or(cmp.Compare(s.sizes[b], s.sizes[a]), cmp.Compare(a, b)) })
	for _, name := range largestFirst {
		if s.bytes <= maxBytes*s.scale {
			break
		}
		s.bytes -= s.sizes[name]
		s.leaveExcess(name)
	}
	s.Entries = slices.DeleteFunc(s.Entries, func(e entry) bool { return s.excess[e.path()] })
}

// leaveExcess notes a path that is too much to save, and that a restore must therefore not touch.
func (s *scan) leaveExcess(name string) {
	s.excess[name] = true
	s.Left = append(s.Left, leftOut{Path: rawText(name)})
}
