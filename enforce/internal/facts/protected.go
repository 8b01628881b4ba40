package facts

import (
	"errors"
	"path"
	"runtime"
	"strings"
	"syscall"
)

// Protected is the paths at which no call may be aimed. It is safe for concurrent use.
type Protected struct {
	paths []protectedPath
	steps []pathStep // each name on the way to them, once, and after its folder
}

type protectedPath struct {
	name   string
	secret bool
	step   int // its last, or else noStep
}

type pathStep struct {
	path   string
	folder int // or else noStep
}

const noStep = -1

// Protect prepares a list of absolute paths. Any access inside a folder counts.
// For a file, or a folder above an entry, only a change does, unless the entry has
// the prefix "secret:", which makes reading count too.
func Protect(entries ...string) Protected {
	p, index := Protected{}, map[string]int{}
	for _, entry := range entries {
		name, secret := strings.CutPrefix(entry, "secret:")
		if name = slashed(name); !isAbs(name) {
			continue
		}
		step := noStep
		if clean := strings.TrimSuffix(name, "/"); runtime.GOOS != "windows" && name[0] == '/' && clean == path.Clean(name) {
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
		index[name] = len(p.steps)
		p.steps = append(p.steps, pathStep{name, folder})
	}
	return index[name]
}

// A way says how a step is reached at present.
type way uint8

const (
	direct  way = iota // it exists, with no link on the way
	missing            // it does not exist, and no link is on the way
	linked             // it may lead elsewhere
)

// ways looks at each step afresh, as a link may be made at any time. There are
// dozens, so this asks the system only whether each is a link, and not below one that is missing.
func (p *Protected) ways() []way {
	ways := make([]way, len(p.steps))
	for i, step := range p.steps {
		if step.folder != noStep && ways[step.folder] != direct {
			ways[i] = ways[step.folder]
			continue
		}
		switch _, err := syscall.Readlink(step.path, make([]byte, 1)); {
		case errors.Is(err, syscall.ENOENT):
			ways[i] = missing
		case !errors.Is(err, syscall.EINVAL):
			ways[i] = linked
		}
	}
	return ways
}
