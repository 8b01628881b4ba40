package cli

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A session is a command that judges calls: its config, store, gates and runs.
type session struct {
	*app
	flags *policyFlags
	owner recorder.Owner
	// config is as it was at the start. Only the policy is reloaded.
	config    *config.File
	store     *recorder.Store
	telemetry *telemetry
	webhook   *webhook
	rollbacks *rollbacks
	exec      *charter.Link // nil unless this process runs under exec

	mu       sync.Mutex
	current  *config.File // the config that the gates were made from
	gates    map[config.Scope]*enforce.Gate
	governed map[string]*governor // by run, under exec
	runs     map[runKey]*joined
	entries  map[string]int // how many of runs have each id
	stop     func()         // ends the watch on the config
}

type runKey struct {
	id, caller, server string
	gate               *enforce.Gate
}

// A joined is a run that this process takes part in, for as long as it has users.
type joined struct {
	run      *enforce.Run
	users    int
	unfollow func()
}

// openSession loads the config and compiles the policy, so that a fault in either stops the start.
func (a *app) openSession(ctx context.Context, flags *policyFlags, owner recorder.Owner) (_ *session, err error) {
	s := &session{
		app: a, flags: flags, owner: owner, stop: func() {},
		gates: map[config.Scope]*enforce.Gate{}, governed: map[string]*governor{}, runs: map[runKey]*joined{},
		entries: map[string]int{},
	}
	if s.config, s.store, err = s.open(); err != nil {
		return nil, err
	}
	s.current = s.config
	defer func() {
		if err != nil {
			err = errors.Join(err, s.close())
		}
	}()
	if id := flags.runID(""); id != "" {
		if err := recorder.CheckRunID(id); err != nil {
			return nil, err
		}
	}
	if s.telemetry, err = a.startTelemetry(s); err != nil {
		return nil, err
	}
	if s.webhook, err = s.startWebhook(); err != nil {
		return nil, err
	}
	s.rollbacks = s.newRollbacks()
	if s.exec != nil {
		return s, nil // its own policy does not count
	}
	for _, scope := range s.config.Scopes() {
		if _, err := s.gateOf(ctx, scope); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// policy returns a scope's policy under a config and this command's flags.
func (s *session) policy(cfg *config.File, scope config.Scope) (enforce.Policy, error) {
	p, err := cfg.Policy(scope, s.flags.rules)
	if err != nil {
		return p, err
	}
	p.Protect = s.protected(cfg, p)
	return p, s.applyRollback(cfg, &p)
}

// warnOfFlags logs the doubts about this command's flags. server is the one that it stands before, or empty.
func (s *session) warnOfFlags(server string) {
	// A policy that does not load is reported where it is needed.
	if p, err := s.config.Policy(s.config.Scope("", server), s.flags.rules); err == nil && s.exec == nil {
		for _, doubt := range s.flags.doubts(p, server) {
			s.log.Warn().Msg(doubt)
		}
	}
}

// protected lists what an agent could change to get round the policy.
func (s *session) protected(cfg *config.File, p enforce.Policy) []string {
	paths := append(policyFiles(cfg, p), clientSettings(p.Workspace)...)
	if dir, err := config.Dir(); err == nil {
		paths = append(paths, dir)
	}
	if program, err := os.Executable(); err == nil {
		paths = append(paths, program)
	}
	if key, err := filepath.Abs(s.keyFile); err == nil && s.keyFile != "" {
		paths = append(paths, "secret:"+key)
	}
	for _, key := range []string{cfg.Auth.TLS.Key, cfg.Console.TLS.Key} {
		if key != "" {
			paths = append(paths, "secret:"+cfg.Resolve(key))
		}
	}
	return paths
}

// policyFiles lists the files and folders that a policy was read from.
func policyFiles(cfg *config.File, p enforce.Policy) (paths []string) {
	if cfg.Path() != "" {
		paths = append(paths, cfg.Path())
	}
	for _, pack := range p.Packs {
		if filepath.IsAbs(pack.Ref) {
			paths = append(paths, pack.Ref)
		}
	}
	return paths
}

func (s *session) newGate(ctx context.Context, p enforce.Policy) (*enforce.Gate, error) {
	return enforce.New(ctx, s.store, p, enforce.Events{
		Warn: func(message string) { s.log.Warn().Msg(message) },
		Held: func(w enforce.Waiting) {
			s.log.Info().Str("run", w.Run).Msgf("%s waits for an operator; see `gatekeeper pending`", w.Name())
			s.webhook.announce(w)
		},
		Prepare: s.rollbacks.prepare,
		Halted:  s.rollbacks.halted,
	})
}

// compile returns a new gate with a scope's policy under a config.
func (s *session) compile(ctx context.Context, cfg *config.File, scope config.Scope) (*enforce.Gate, error) {
	p, err := s.policy(cfg, scope)
	if err != nil {
		return nil, err
	}
	gate, err := s.newGate(ctx, p)
	if err != nil {
		return nil, cfg.Locate(err)
	}
	return gate, nil
}

// gateOf returns the gate of a scope. The caller holds s.mu, or is alone.
func (s *session) gateOf(ctx context.Context, scope config.Scope) (*enforce.Gate, error) {
	if gate := s.gates[scope]; gate != nil {
		return gate, nil
	}
	gate, err := s.compile(ctx, s.current, scope)
	if err != nil {
		return nil, err
	}
	s.gates[scope] = gate
	return gate, nil
}

// gate returns the gate that judges a caller's calls to a server in a run. The
// run may be empty. Under exec, its policy governs, whatever this command's own.
func (s *session) gate(ctx context.Context, run, caller, server string) (*enforce.Gate, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.gateLocked(ctx, run, caller, server)
}

func (s *session) gateLocked(ctx context.Context, run, caller, server string) (*enforce.Gate, error) {
	if s.exec != nil {
		run = s.exec.Run
	}
	// An exec may have come or gone since. A run that is joined notices that itself.
	if _, known := s.governed[run]; run != "" && (!known || s.exec == nil && s.entries[run] == 0) {
		if err := s.findGovernor(run); err != nil {
			return nil, err
		}
	}
	if governor := s.governed[run]; governor != nil {
		return governor.gate(ctx, server)
	}
	scope := s.current.Scope(caller, server)
	gate, err := s.gateOf(ctx, scope)
	if err != nil || scope.Server == server || s.owner != recorder.OwnerProxy {
		return gate, err
	}
	// A reload may give the server rules of its own, and its open runs and lists
	// stay with the gate that they have. So it gets its own now, with the same policy.
	if scope.Server = server; s.gates[scope] == nil {
		own, err := s.newGate(ctx, enforce.Policy{})
		if err != nil {
			return nil, err
		}
		own.Adopt(gate)
		s.gates[scope] = own
	}
	return s.gates[scope], nil
}

// join takes part in a run until release is called. It is cheap while the run
// has another user here. The last release leaves the run, which may seal it.
func (s *session) join(ctx context.Context, id, caller, server string) (run *enforce.Run, release func(), err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	gate, err := s.gateLocked(ctx, id, caller, server)
	if err != nil {
		return nil, nil, err
	}
	key := runKey{id, caller, server, gate}
	j := s.runs[key]
	if j == nil {
		if j, err = s.enter(ctx, key); err != nil {
			return nil, nil, err
		}
	}
	j.users++
	return j.run, func() { s.release(key, j) }, nil
}

// enter joins a run. The caller holds s.mu.
func (s *session) enter(ctx context.Context, key runKey) (*joined, error) {
	if s.owner == recorder.OwnerHook && s.governed[key.id] == nil {
		if err := s.checkConfigStands(key.id); err != nil {
			return nil, err
		}
	}
	run, err := key.gate.Join(key.id, s.owner)
	if err != nil {
		return nil, err
	}
	if s.owner == recorder.OwnerProxy && s.exec == nil { // it may outlast one exec of the run, or wait for one
		run.Govern(func() (*enforce.Gate, error) { return s.gateNow(context.WithoutCancel(ctx), key) })
	}
	j := &joined{run: run, unfollow: func() {}}
	if s.owner != recorder.OwnerHook {
		j.unfollow = s.telemetry.follow(key.id)
	}
	s.runs[key] = j
	s.entries[key.id]++
	return j, nil
}

func (s *session) release(key runKey, j *joined) {
	s.mu.Lock()
	j.users--
	last := j.users == 0 && s.runs[key] == j
	var governing *governor
	if last {
		delete(s.runs, key)
		s.entries[key.id]--
	}
	if last && s.entries[key.id] == 0 {
		governing = s.governed[key.id]
		delete(s.entries, key.id)
		delete(s.governed, key.id)
	}
	s.mu.Unlock()
	if !last {
		return
	}
	if err := s.leave(j); err != nil {
		s.log.Error().Str("run", key.id).Msgf("leaving the run: %v", err)
	}
	if governing != nil {
		governing.Close()
	}
}

func (s *session) leave(j *joined) error {
	defer j.unfollow()
	s.rollbacks.wait(j.run)
	return j.run.Close()
}

// close leaves every run, and releases all that the session holds.
func (s *session) close() error {
	s.stop()
	s.mu.Lock()
	runs := s.runs
	s.runs = map[runKey]*joined{}
	s.mu.Unlock()
	var errs []error
	for _, j := range runs {
		errs = append(errs, s.leave(j))
	}
	for _, gate := range s.gates {
		gate.Close()
	}
	for _, governor := range s.governed {
		if governor != nil {
			governor.Close()
		}
	}
	s.webhook.close()
	s.telemetry.close()
	return errors.Join(append(errs, s.store.Close())...)
}

// storeWorks logs why if it does not.
func (s *session) storeWorks(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	err := s.store.Ping(ctx)
	if err != nil {
		s.log.Warn().Msgf("not ready, so calls are denied until the store works: %v", err)
	}
	return err == nil
}
