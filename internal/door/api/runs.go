package api

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/project"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/host/remote"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// maxOpenRuns bounds the runs that are kept open between requests. Past it, the one that has been idle longest is left.
const maxOpenRuns = 1024

// A seat is a caller's place in a run, for one server's calls.
type seat struct {
	run, caller, server string
	named               string // the run as the caller names it, which --run may overrule
}

// joined is a seat for the time of one request.
type joined struct {
	notes
	gate    *enforce.Gate
	run     *enforce.Run
	release func()
}

func (v *visit) seat(s remote.Scope, server string) (seat, error) {
	id := v.host.ChooseRun(host.Claim{Caller: v.caller, Run: s.Run})
	if id == "" {
		return seat{}, problem(http.StatusBadRequest, `"run" is missing; give each task of the agent an id of its own`)
	}
	if err := recorder.CheckRunID(id); err != nil {
		return seat{}, problem(http.StatusBadRequest, `"run" cannot be used: %v`, err)
	}
	return seat{run: id, caller: v.caller, server: server, named: s.Run}, nil
}

// join enters a request's run, and records what is news of its agent and project.
func (v *visit) join(ctx context.Context, s remote.Scope, server string) (*joined, error) {
	at, err := v.seat(s, server)
	if err != nil {
		return nil, err
	}
	ctx = context.WithoutCancel(ctx) // the run outlasts the request
	in := &joined{notes: notesOf(v.host.Store(), at)}
	if in.run, in.release, err = v.host.Join(ctx, at.run, at.caller, server); err != nil {
		return nil, err
	}
	if in.gate, err = v.host.Gate(ctx, at.run, at.caller, server); err == nil {
		err = v.runs.keep(ctx, at)
	}
	if err == nil && s != (remote.Scope{Run: s.Run}) {
		_, err = in.run.Describe(map[string]string{
			"agent": content.Cut(s.Agent, 256), "model": content.Cut(s.Model, 256),
			project.FolderKey: content.Cut(s.Project, 4096), project.BranchKey: content.Cut(s.Branch, 256),
		})
	}
	if err != nil {
		in.release()
		return nil, err
	}
	return in, nil
}

// openRuns keeps runs open between requests, as the last process to leave one seals it.
type openRuns struct {
	host *host.Host
	idle time.Duration
	most int

	mu   sync.Mutex
	kept map[seat]*openRun
}

type openRun struct {
	release func()
	used    time.Time
	timer   *time.Timer
}

func newOpenRuns(h *host.Host, idle time.Duration) *openRuns {
	return &openRuns{host: h, idle: idle, most: maxOpenRuns, kept: map[seat]*openRun{}}
}

// keep holds a seat until it has been idle for long.
func (o *openRuns) keep(ctx context.Context, at seat) error {
	oldest, err := o.touch(ctx, at)
	if oldest != at {
		o.leave(func(s seat) bool { return s == oldest })
	}
	return err
}

// touch returns the seat that has to make way, or else the one that it is given.
func (o *openRuns) touch(ctx context.Context, at seat) (oldest seat, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if r := o.kept[at]; r != nil {
		r.used = time.Now()
		r.timer.Reset(o.idle)
		return at, nil
	}
	_, release, err := o.host.Join(ctx, at.run, at.caller, at.server)
	if err != nil {
		return at, err
	}
	o.kept[at] = &openRun{release: release, used: time.Now(), timer: time.AfterFunc(o.idle, func() { o.expire(at) })}
	oldest = at
	if len(o.kept) > o.most {
		for s, r := range o.kept {
			if r.used.Before(o.kept[oldest].used) {
				oldest = s
			}
		}
	}
	return oldest, nil
}

// expire leaves an idle run. If it is idle on every replica, its arguments are kept no longer.
func (o *openRuns) expire(at seat) {
	store := o.host.Store()
	if state, err := store.State(at.run); err == nil && store.Now().Sub(state.Updated) > o.idle/2 {
		if err := notesOf(store, at).thin(context.Background()); err != nil {
			o.host.Log.Warn().Str("run", at.run).Msgf("cannot remove the arguments of open calls: %v", err)
		}
	}
	o.leave(func(s seat) bool { return s == at })
}

func (o *openRuns) leave(chosen func(seat) bool) {
	var left []*openRun
	o.mu.Lock()
	for s, r := range o.kept {
		if chosen(s) {
			left = append(left, r)
			delete(o.kept, s)
		}
	}
	o.mu.Unlock()
	for _, r := range left {
		r.timer.Stop()
		r.release()
	}
}
