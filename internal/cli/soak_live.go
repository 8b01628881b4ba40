package cli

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
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/internal/task/soak"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// soakLive runs the agent for each iteration.
func (k *soaker) soakLive(ctx context.Context, command []string) (err error) {
	s, err := k.openHost(ctx, k.policy, recorder.OwnerExec)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	prefix := cmp.Or(s.Run, "soak-"+strings.ToLower(rand.Text()[:8]))
	if err := k.checkNames(s.Store(), prefix); err != nil {
		return err
	}
	if err := k.loadForLive(ctx, s.Config()); err != nil {
		return err
	}
	k.task.workspace = cmp.Or(k.task.workspace, s.Config().Resolve(s.Config().Workspace), ".")
	k.task.rollback = cmp.Or(k.task.rollback, s.Config().Rollback.When, config.RollbackOff)
	t, err := k.newTask(s, k.task, command)
	if err != nil {
		return err
	}
	original := t.config.Workspace
	stage, err := soak.NewStage(ctx, original, s.Store().Home(), install.Settings(original))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stage.Close()) }()
	if len(stage.Omitted) > 0 {
		k.log.Warn().Msgf("the copy of the workspace lacks %s", some(stage.Omitted))
	}
	k.moveTo(stage, t)
	packs, err := k.callPacks(ctx)
	if err == nil {
		t.charter, err = s.NewCharter(ctx, t.config, packs...)
	}
	if err != nil {
		return err
	}
	repo, saved, err := k.process().Snapshot(ctx, s.Store().Home(), original, prefix, t.config.Rollback)
	if err != nil {
		return err
	}
	defer func() {
		err = errors.Join(err, k.guardOriginal(context.WithoutCancel(ctx), s, prefix, original, repo, saved))
	}()

	for i := 1; i <= k.report.Iterations; i++ {
		began := time.Now()
		run, hopeless := k.iterate(ctx, *t, stage, fmt.Sprint(prefix, "-", i), i)
		if !k.add(run, began, k.report.Iterations) {
			break
		} else if hopeless {
			k.details.Stopped = run.ErrorKind
			break
		}
	}
	if k.details.Faults != nil && !slices.ContainsFunc(k.details.Runs, func(run soak.Run) bool { return len(run.Faults) > 0 }) {
		k.note("No fault was injected. Faults hit only MCP calls, through a `gatekeeper run` or `serve` that the agent starts.")
	}
	return nil
}

// checkNames makes sure that each run will be a new one.
func (k *soaker) checkNames(store *recorder.Store, prefix string) error {
	runs, err := store.Runs()
	for _, run := range runs {
		if n, err := strconv.Atoi(strings.TrimPrefix(run, prefix+"-")); run == prefix || err == nil && run == fmt.Sprint(prefix, "-", n) {
			return fmt.Errorf("run %q exists, and each run of a soak must be new; choose another --run", run)
		}
	}
	return cmp.Or(err, recorder.CheckRunID(fmt.Sprint(prefix, "-", k.report.Iterations)))
}

func (k *soaker) loadForLive(ctx context.Context, cfg *config.File) error {
	settings := cfg.Lint
	if k.task.test == "" && len(k.packs) == 0 && settings.Packs == nil {
		settings.Skip = append(slices.Clone(settings.Skip), ruleTests)
		k.note("No --test was given, so %s is off.", ruleTests)
	}
	if err := k.load(ctx, cfg, settings); err != nil {
		return err
	}
	if _, err := k.linter.Rule(ruleTests); err != nil && k.task.test != "" {
		k.note("No named pack has the rule %s, so tests that fail may not fail a run; add --pack cicd-starter.", ruleTests)
	}
	if k.faults.Rates != nil {
		k.faults.Seed, k.faults.Delay, k.details.Faults = k.report.Seed, time.Duration(k.delay), &k.faults
	}
	return nil
}

// callPacks returns the packs named by --pack that may have rules on calls.
func (k *soaker) callPacks(ctx context.Context) (sources []rego.Source, err error) {
	if len(k.packs) == 0 {
		return nil, nil
	}
	for _, source := range k.sources {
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
func (k *soaker) moveTo(stage *soak.Stage, t *task) {
	t.dir = stage.Dir
	cwd, _ := os.Getwd() // without one, the agent starts at the top of the copy
	if cwd, err := filepath.EvalSymlinks(cwd); err == nil && stage.Rebase(cwd) != cwd && workspace.Holds(t.config.Workspace, cwd) {
		t.dir = stage.Rebase(cwd)
	}
	t.config.Workspace, t.snapshots, t.test, t.stdin = stage.Dir, filepath.Join(stage.Temp, "state"), stage.Rebase(t.test), nil
	for i, word := range t.command {
		if t.command[i] = stage.Rebase(word); t.command[i] != word && i > 0 {
			k.log.Info().Msgf("the workspace's path in argument %d now leads to the copy", i)
		}
	}
}

// iterate makes one run. It is hopeless if the next would end in the same way.
func (k *soaker) iterate(ctx context.Context, t task, stage *soak.Stage, id string, i int) (run soak.Run, hopeless bool) {
	seed, store := k.report.Seed+uint64(i-1), t.session.Store()
	defer func() { run.Seed = fmt.Sprint(seed) }()
	if err := stage.Reset(ctx); err != nil {
		return infraError(ctx, kindIO, fmt.Errorf("copying the workspace: %w", err)), true
	}
	t.meta, t.env = maps.Clone(t.meta), []string{fmt.Sprint("GATEKEEPER_SEED=", seed), fmt.Sprint("GATEKEEPER_ITERATION=", i)}
	t.meta["seed"], t.meta["attempt"] = fmt.Sprint(seed), cmp.Or(t.meta["attempt"], strconv.Itoa(i))
	if k.details.Faults != nil {
		t.charter.Faults = &charter.Faults{Seed: seed, Rates: k.faults.Rates, Delay: k.faults.Delay}
	}
	output := &content.Excerpt{}
	if t.stdout, t.stderr = output, output; k.verbose {
		t.stdout, t.stderr = k.stderr, k.stderr
	}
	result, err := t.run(ctx, id)
	if err := errors.Join(err, store.Files().Delete(recorder.RunFile(id, charter.FaultCounts))); err != nil {
		return infraError(ctx, kindIO, err), false
	}
	recorded, err := evidence.Reader{Store: store}.Run(id)
	if err != nil {
		return infraError(ctx, "verification_failed", err), false
	}
	defer recorded.Close()
	var fault *soak.Verdict
	if result.Error != "" {
		fault = &soak.Verdict{Status: soak.InfraError, ErrorKind: result.ErrorKind, ErrorMessage: result.Error}
	}
	run = k.judge(ctx, recorded, fault)
	if text := strings.TrimSpace(output.Content(run.Status == soak.InfraError).Text); text != "" {
		k.log.Info().Str("run", id).Msgf("its last line was: %s", plain.Clip(text[strings.LastIndexByte(text, '\n')+1:], 300))
	}
	run.Faults = result.faults
	return run, result.ErrorKind == kindStart
}

// guardOriginal checks that the workspace itself is as it was. If it is not, it
// keeps the snapshot under a run of its own, so that the user can go back.
func (k *soaker) guardOriginal(ctx context.Context, s *host.Host, run, dir string, repo *workspace.Repo, saved *workspace.Snapshot) error {
	changes, err := repo.Changes(ctx, saved)
	if err == nil && len(changes) == 0 {
		return repo.Forget(ctx)
	}
	var paths []string
	for _, c := range changes {
		paths = append(paths, c.Path)
	}
	k.note("The workspace itself changed during the soak (%s). If the agent did that by an absolute path, `gatekeeper rollback %s` undoes it.", some(paths), run)
	journal, release, joinErr := s.Join(ctx, run, "", "")
	if joinErr != nil {
		return errors.Join(err, joinErr)
	}
	defer release()
	return errors.Join(err, journal.Record(workspace.SnapshotRecord(dir, saved)), s.Store().Seal(run))
}
