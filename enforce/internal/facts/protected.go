package facts

import (
	"path"
	"strings"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/stamp"
)

// Protected is the paths at which no call may be aimed. It is safe for concurrent use.
type Protected struct {
	paths []protectedPath
	steps []pathStep // each name on the way to them, once, and after its folder
	last  *atomic.Pointer[look]
}

type protectedPath struct {
	name   string
	secret bool
	step   int // its last, or else noStep
}

type pathStep struct {
	path    string
	folder  int  // or else noStep
	leadsOn bool // it is another's folder
}

const noStep = -1

// Protect prepares a list of absolute paths. Any access inside a folder counts.
// For a file, or a folder above an entry, only a change does, unless the entry has
// the prefix "secret:", which makes reading count too.
func Protect(entries ...string) Protected {
	p, index := Protected{last: new(atomic.Pointer[look])}, map[string]int{}
	for _, entry := range entries {
		name, secret := strings.CutPrefix(entry, "secret:")
		if name = slashed(name); !isAbs(name) {
			continue
		}
		step := noStep
		if clean := strings.TrimSuffix(name, "/"); name[0] == '/' && clean == path.Clean(name) {
			step = p.stepTo(clean, index)
		}
		p.paths = append(p.paths, protectedPath{name, secret, step})
	}
	return p
}

func (p *Protected) stepTo(name string, index map[string]int) int {
	if name == "/" {
		return noStep
	}
	if _, listed := index[name]; !listed {
		folder := p.stepTo(path.Dir(name), index)
		if folder != noStep {
			p.steps[folder].leadsOn = true
		}
		index[name] = len(p.steps)
		p.steps = append(p.steps, pathStep{path: name, folder: folder})
	}
	return index[name]
}

// A look is what the steps were found to be.
type look struct {
	began time.Time // when all were last asked for
	steps []stepSeen
}

type stepSeen struct {
	found  bool // it exists, and no folder above is a link
	linked bool // it or a folder above is a link
	stamp  stamp.Stamp
}

const maxLookAge = time.Minute // for a file system that does not note changes to a folder

// look finds the links among the steps, which may be made at any time. There are
// dozens, so it takes the names in a folder to be as before if the folder's stamp holds.
func (p *Protected) look(d *disk) []stepSeen {
	last, now := p.last.Load(), time.Now()
	if last == nil || now.Sub(last.began) > maxLookAge {
		last = &look{now, make([]stepSeen, len(p.steps))}
	}
	seen, unchanged := make([]stepSeen, len(p.steps)), make([]bool, len(p.steps))
	for i, step := range p.steps {
		was, inFolder := last.steps[i], step.folder != noStep
		switch {
		case inFolder && (seen[step.folder].linked || !seen[step.folder].found):
			seen[i].linked = seen[step.folder].linked
		case inFolder && unchanged[step.folder] && (!was.found || !step.leadsOn):
			seen[i] = was
		case d.exists(step.path):
			info := d.lstat(step.path)
			seen[i] = stepSeen{true, isLink(info), stamp.Of(info)}
			unchanged[i] = was.stamp.Holds(seen[i].stamp)
		}
	}
	p.last.Store(&look{last.began, seen})
	return seen
}
