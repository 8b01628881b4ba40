package soak

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/agent/install"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/internal/task"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// Live runs an agent's command for each iteration, in a fresh copy of the workspace.
func (s *Soak) Live(ctx context.Context, h *host.Host, o task.Options, command []string) (err error) {
	prefix := cmp.Or(h.Run, "soak-"+strings.ToLower(rand.Text()[:8]))
	if err := s.checkNames(h.Store(), prefix); err != nil {
		return err
	}
	if err := s.loadForLive(ctx, h.Config(), o.Test != ""); err != nil {
		return err
	}
	o.Workspace = cmp.Or(o.Workspace, h.Config().Resolve(h.Config().Workspace), ".")
	o.Rollback = cmp.Or(o.Rollback, h.Config().Rollback.When, config.RollbackOff)
	t, err := task.New(h, o, command)
	if err != nil {
		return err
	}
	original := t.Config.Workspace
	stage, err := NewStage(ctx, original, h.Store().Home(), install.Settings(original))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stage.Close()) }()
	if len(stage.Omitted) > 0 {
		s.options.Log.Warn().Msgf("the copy of the workspace lacks %s", plain.Some(stage.Omitted))
	}
	s.moveTo(stage, t)
	packs, err := s.callPacks(ctx)
	if err == nil {
		t.Charter, err = h.NewCharter(ctx, t.Config, packs...)
	}
	if err != nil {
		return err
	}
	repo, saved, err := h.Snapshot(ctx, h.Store().Home(), original, prefix, t.Config.Rollback)
	if err != nil {
		return err
	}
	defer func() {
		err = errors.Join(err, s.guardOriginal(context.WithoutCancel(ctx), h, prefix, original, repo, saved))
	}()

	for i := 1; i <= s.Report.Iterations; i++ {
		began := time.Now()
		run, hopeless := s.iterate(ctx, *t, stage, fmt.Sprint(prefix, "-", i), i)
		if !s.add(run, began, s.Report.Iterations) {
			break
		} else if hopeless {
			s.Details.Stopped = run.ErrorKind
			break
		}
	}
	if s.Details.Faults != nil && !slices.ContainsFunc(s.Details.Runs, func(run Run) bool { return len(run.Faults) > 0 }) {
		s.note("No fault was injected. Faults hit only MCP calls, through a `gatekeeper run` or `serve` that the agent starts.")
	}
	return nil
}

// checkNames makes sure that each run will be a new one.
func (s *Soak) checkNames(store *recorder.Store, prefix string) error {
	runs, err := store.Runs()
	for _, run := range runs {
		if n, err := strconv.Atoi(strings.TrimPrefix(run, prefix+"-")); run == prefix || err == nil && run == fmt.Sprint(prefix, "-", n) {
			return fmt.Errorf("run %q exists, and each run of a soak must be new; choose another --run", run)
		}
	}
	return cmp.Or(err, recorder.CheckRunID(fmt.Sprint(prefix, "-", s.Report.Iterations)))
}

func (s *Soak) loadForLive(ctx context.Context, cfg *config.File, hasTests bool) error {
	settings := cfg.Lint
	if !hasTests && len(s.options.Packs) == 0 && settings.Packs == nil {
		settings.Skip = append(slices.Clone(settings.Skip), ruleTests)
		s.note("No --test was given, so %s is off.", ruleTests)
	}
	if err := s.load(ctx, cfg, settings); err != nil {
		return err
	}
	if _, err := s.linter.Rule(ruleTests); err != nil && hasTests {
		s.note("No named pack has the rule %s, so tests that fail may not fail a run; add --pack cicd-starter.", ruleTests)
	}
	if s.options.Faults.Rates != nil {
		s.options.Faults.Seed, s.options.Faults.Delay, s.Details.Faults = s.Report.Seed, time.Duration(s.options.Delay), &s.options.Faults
	}
	return nil
}

// callPacks returns the packs named by --pack that may have rules on calls.
func (s *Soak) callPacks(ctx context.Context) (sources []rego.Source, err error) {
	if len(s.options.Packs) == 0 {
		return nil, nil
	}
	for _, source := range s.sources {
		engine, err := rego.Load(ctx, []rego.Source{source})
		if err == nil && !slices.Contains(rego.BuiltIn(), strings.ToLower(source.Ref)) {
			source.Ref, err = filepath.Abs(source.Ref)
		}
		if err != nil {
			return nil, err
		}
		if engine.Packs()[0].Kind != "lint" {
			sources = append(sources, source)
		}
	}
	return sources, nil
}

// moveTo points a task at the copy of its workspace.
func (s *Soak) moveTo(stage *Stage, t *task.Task) {
	t.Dir = stage.Dir
	cwd, _ := os.Getwd() // without one, the agent starts at the top of the copy
	if cwd, err := filepath.EvalSymlinks(cwd); err == nil && stage.Rebase(cwd) != cwd && workspace.Holds(t.Config.Workspace, cwd) {
		t.Dir = stage.Rebase(cwd)
	}
	t.Config.Workspace, t.Snapshots, t.Test = stage.Dir, filepath.Join(stage.Temp, "state"), stage.Rebase(t.Test)
	for i, word := range t.Command {
		if t.Command[i] = stage.Rebase(word); t.Command[i] != word && i > 0 {
			s.options.Log.Info().Msgf("the workspace's path in argument %d now leads to the copy", i)
		}
	}
}

// iterate makes one run. It is hopeless if the next would end in the same way.
func (s *Soak) iterate(ctx context.Context, t task.Task, stage *Stage, id string, i int) (run Run, hopeless bool) {
	seed, store := s.Report.Seed+uint64(i-1), t.Host.Store()
	defer func() { run.Seed = fmt.Sprint(seed) }()
	if err := stage.Reset(ctx); err != nil {
		return infraError(ctx, task.KindIO, fmt.Errorf("copying the workspace: %w", err)), true
	}
	t.Meta, t.Env = maps.Clone(t.Meta), []string{fmt.Sprint("GATEKEEPER_SEED=", seed), fmt.Sprint("GATEKEEPER_ITERATION=", i)}
	t.Meta["seed"], t.Meta["attempt"] = fmt.Sprint(seed), cmp.Or(t.Meta["attempt"], strconv.Itoa(i))
	if s.Details.Faults != nil {
		t.Charter.Faults = &charter.Faults{Seed: seed, Rates: s.options.Faults.Rates, Delay: s.options.Faults.Delay}
	}
	output := &content.Excerpt{}
	if t.Stdout, t.Stderr = output, output; s.options.Verbose {
		t.Stdout, t.Stderr = s.options.Progress, s.options.Progress
	}
	result, err := t.Execute(ctx, id)
	if err := errors.Join(err, store.Files().Delete(recorder.RunFile(id, state.FaultCounts))); err != nil {
		return infraError(ctx, task.KindIO, err), false
	}
	recorded, err := evidence.Reader{Store: store}.Run(id)
	if err != nil {
		return infraError(ctx, "verification_failed", err), false
	}
	defer recorded.Close()
	var fault *Verdict
	if result.Error != "" {
		fault = &Verdict{Status: InfraError, ErrorKind: result.ErrorKind, ErrorMessage: result.Error}
	}
	run = s.judge(ctx, recorded, fault)
	if text := strings.TrimSpace(output.Content(run.Status == InfraError).Text); text != "" {
		s.options.Log.Info().Str("run", id).Msgf("its last line was: %s", plain.Clip(text[strings.LastIndexByte(text, '\n')+1:], 300))
	}
	run.Faults = result.Faults
	return run, result.ErrorKind == task.KindStart
}

// guardOriginal checks that the workspace itself is as it was. If it is not, it
// keeps the snapshot under a run of its own, so that the user can go back.
func (s *Soak) guardOriginal(ctx context.Context, h *host.Host, run, dir string, repo *workspace.Repo, saved *workspace.Snapshot) error {
	changes, err := repo.Changes(ctx, saved)
	if err == nil && len(changes) == 0 {
		return repo.Forget(ctx)
	}
	var paths []string
	for _, c := range changes {
		paths = append(paths, c.Path)
	}
	s.note("The workspace itself changed during the soak (%s). If the agent did that by an absolute path, `gatekeeper rollback %s` undoes it.", plain.Some(paths), run)
	journal, release, joinErr := h.Join(ctx, run, "", "")
	if joinErr != nil {
		return errors.Join(err, joinErr)
	}
	defer release()
	return errors.Join(err, journal.Record(workspace.SnapshotRecord(dir, saved)), h.Store().Seal(run))
}
