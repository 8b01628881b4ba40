package workspace

// Checkpoints follow a project call by call, so that each call can be taken back alone.
//
// The index holds the project as it was last seen. A look (checkpoint_look.go) compares
// the disk with it before and after each call, and saves the contents that are new. What
// differs is credited to the calls that were running, or else to the time between calls.
// So a call's record holds just what it changed, and undo.go applies that backwards.
//
// Contents are written first, then records, then the index, each by a rename. A process
// that is killed therefore leaves at worst a change that the next look sees again.

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/filelock"
	"github.com/gatekeeper/gatekeeper/internal/state"
)

// limits bound what checkpoints take.
type limits struct {
	paths   int64         // in a project
	file    int64         // bytes
	aimed   int64         // bytes that one call adds by aiming at them
	extra   int64         // bytes in an ignored file that a call only may change
	ignored int64         // bytes in the ignored files that no call names
	objects int64         // bytes in git's objects, if no call names them
	wait    time.Duration // for one checkpoint, which is less than any agent gives a hook
	open    time.Duration // in which a call may change things, if its end is never reported
	age     time.Duration // of a call's record
	kept    int64         // bytes of earlier contents
}

func defaultLimits() limits {
	return limits{
		paths: 200_000, file: 256 << 20, aimed: 1 << 30, extra: 32 << 20, ignored: 64 << 20, objects: 128 << 20,
		wait: 20 * time.Second, open: time.Hour, age: 7 * 24 * time.Hour, kept: 2 << 30,
	}
}

// A Project is a folder with its checkpoints. Several processes may use it at once.
type Project struct {
	Root   string
	home   string
	dir    string // of its checkpoints
	linked string // its repository, if that lies elsewhere
	unfit  error  // why it can have none
	limits limits
	now    func() time.Time
}

// FindProject returns the project that a folder belongs to, given the state folder: the nearest
// that has checkpoints or is the top of a repository, or else the folder itself. It writes nothing.
func FindProject(ctx context.Context, home, folder string) *Project {
	if resolved, err := filepath.EvalSymlinks(folder); err == nil {
		folder = resolved
	}
	for dir := folder; filepath.Dir(dir) != dir; dir = filepath.Dir(dir) {
		p := projectAt(home, dir)
		if p.HasCheckpoints() {
			return p
		}
		if !exists(filepath.Join(dir, ".git")) {
			continue
		}
		if _, err := Resolve(dir, home); err == nil && (dir == folder || !ignoredBy(ctx, dir, folder)) {
			return p
		}
		break
	}
	p := projectAt(home, folder)
	if _, err := Resolve(folder, home); err != nil {
		p.unfit = fmt.Errorf("%s is no project's folder; start the agent in one, or set workspace in the config", folder)
	}
	return p
}

func projectAt(home, root string) *Project {
	dir := filepath.Join(home, state.Checkpoints, digest(root))
	return &Project{Root: root, home: home, dir: dir, linked: linkedRepository(root), limits: defaultLimits(), now: time.Now}
}

// HasCheckpoints reports whether any have been made.
func (p *Project) HasCheckpoints() bool { return exists(p.dir) }

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// Before saves the project ahead of a call, with all that the call aims at. It returns
// what the call would destroy for good all the same, and why the checkpoint is not whole.
func (p *Project) Before(ctx context.Context, in Intent) (losses []string, err error) {
	limited, cancel := context.WithTimeout(ctx, p.limits.wait)
	defer cancel()
	threat := p.assess(ctx, in)
	var unsaved []unsaved
	err = p.visit(limited, func(v *visit) error {
		if err := v.cancel(in.Key); err != nil { // it was held, and is judged again
			return err
		}
		if err := v.narrowContainers(in.Run); err != nil {
			return err
		}
		seen, err := v.observe(limited, nil, threat.aims)
		if err != nil {
			return err
		}
		unsaved = seen.unsaved
		return v.store(p.newCall(in, threat))
	})
	if err != nil {
		return threat.word(ctx, threat.all("no checkpoint could be made ("+err.Error()+")")), err
	}
	return threat.word(ctx, append(threat.beyond(), threat.among(unsaved)...)), describeUnsaved(unsaved)
}

// After notes what a call has changed. Unless its end was reported, it may never have run.
// It returns a line for the user if the call has destroyed uncommitted work.
func (p *Project) After(ctx context.Context, key string, reported bool) (note string, err error) {
	if !exists(p.openFile(key)) {
		return "", nil
	}
	return p.end(ctx, reported, func(c *Call) bool { return c.Key == digest(key) })
}

// end closes the running calls that are chosen.
func (p *Project) end(ctx context.Context, reported bool, chosen func(*Call) bool) (note string, err error) {
	if running, err := p.load(runningFolder); !slices.ContainsFunc(running, chosen) {
		return "", err // without a wait for the lock
	}
	limited, cancel := context.WithTimeout(ctx, p.limits.wait)
	defer cancel()
	var last *Call
	err = p.visit(limited, func(v *visit) error {
		ending := slices.DeleteFunc(slices.Clone(v.running), func(c *Call) bool { return !chosen(c) })
		if len(ending) == 0 {
			return nil
		}
		if reported {
			last = ending[0]
		}
		_, err := v.observe(limited, last, nil)
		for _, c := range ending {
			if err == nil && !reported {
				err = v.disown(c, c.doubts)
			}
			if err == nil {
				err = v.close(c, reported)
			}
		}
		if err == nil {
			v.tidyIfDue()
		}
		return err
	})
	if err != nil || last == nil {
		return "", err
	}
	return p.destroyed(ctx, last), nil
}

// Cancel forgets a call that [Project.Before] was told of, and that does not run.
func (p *Project) Cancel(ctx context.Context, key string) error {
	if !exists(p.openFile(key)) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, p.limits.wait)
	defer cancel()
	return p.visit(ctx, func(v *visit) error { return v.cancel(key) })
}

// A visit is the time for which a process holds a project's lock.
type visit struct {
	*Project
	running []*Call // newest first
	grown   int64   // bytes saved since the last tidying, as of the last look
}

func (p *Project) visit(ctx context.Context, use func(*visit) error) error {
	if p.unfit != nil {
		return p.unfit
	}
	lock, err := p.lock(ctx)
	if err != nil {
		return err
	}
	defer lock.Close()
	v := &visit{Project: p}
	if err := v.loadRunning(); err != nil {
		return err
	}
	return use(v)
}

// lock outwaits a first checkpoint if ctx allows. That can take longer than [filelock.Wait].
func (p *Project) lock(ctx context.Context) (*os.File, error) {
	ctx, cancel := context.WithTimeout(ctx, p.limits.wait+filelock.Wait)
	defer cancel()
	for {
		if err := os.MkdirAll(p.dir, 0o700); err != nil {
			return nil, err
		}
		lock, err := filelock.Open(filepath.Join(p.dir, "lock"), filelock.Try)
		if !errors.Is(err, filelock.ErrBusy) {
			return lock, err
		}
		select {
		case <-ctx.Done():
			return nil, errors.New("another process is still saving the project")
		case <-time.After(2 * time.Millisecond):
		}
	}
}

// writeWhole writes a file whole or not at all. It does not wait for the disk, as each call would.
func (p *Project) writeWhole(path string, write func(*os.File) error) error {
	scratch := filepath.Join(p.dir, "tmp")
	f, err := os.CreateTemp(scratch, "")
	if errors.Is(err, fs.ErrNotExist) && os.MkdirAll(scratch, 0o700) == nil {
		f, err = os.CreateTemp(scratch, "")
	}
	if err != nil {
		return err
	}
	if err = errors.Join(write(f), f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if errors.Is(err, fs.ErrNotExist) && os.MkdirAll(filepath.Dir(path), 0o700) == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name()) // or tidying does
	}
	return err
}

func (p *Project) writeFile(path string, data []byte) error {
	return p.writeWhole(path, func(f *os.File) error {
		_, err := f.Write(data)
		return err
	})
}
