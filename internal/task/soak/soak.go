package soak

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence/archive"
	"github.com/gatekeeper/gatekeeper/internal/evidence/lint"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/internal/task"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
	"github.com/gatekeeper/gatekeeper/rego"
)

// Options say how many runs a soak makes, and how it judges them.
type Options struct {
	Suite      string
	Iterations int
	Seed       uint64 // of the first run
	Stop       DecisionPolicy
	Packs      []string        // by default those of lint
	Threshold  config.Severity // by default lint's
	Budget     config.Duration // the time for all runs together
	Faults     charter.Faults
	Delay      config.Duration // of a slow call

	// Progress gets a line for each run. With Verbose, it also gets what the agent and the tests print.
	Progress io.Writer
	Verbose  bool
	Log      zerolog.Logger
}

// A Soak is one measurement. Call [Soak.Live] or [Soak.Recorded] once, and then [Soak.Finish].
type Soak struct {
	Report  *Report
	Details Details

	options Options
	sources []rego.Source
	linter  *lint.Linter
	notes   []string
}

// New returns a soak that has no run yet.
func New(o Options) *Soak {
	r := NewReport()
	r.Suite, r.Iterations, r.Seed, r.DecisionPolicy = o.Suite, o.Iterations, o.Seed, o.Stop
	return &Soak{Report: r, Details: Details{SchemaVersion: "soak-details-v1"}, options: o}
}

// WithBudget returns a context that ends when the time for all runs is used up.
func (s *Soak) WithBudget(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, time.Duration(s.options.Budget), errTimeBudget)
}

var errTimeBudget = errors.New("the soak's time budget is used up")

// load loads the packs as lint does, and fills in what the report says of them.
func (s *Soak) load(ctx context.Context, cfg *config.File, settings config.Lint) (err error) {
	if s.sources, err = lint.Sources(cfg, s.options.Packs); err != nil {
		return err
	}
	if s.linter, err = lint.Load(ctx, s.sources, settings); err != nil {
		return err
	}
	for _, p := range s.linter.Packs() {
		s.notePack(Pack{Name: p.Name, Version: p.Version, Kind: p.Kind, Digest: p.Digest})
	}
	s.options.Threshold = cmp.Or(s.options.Threshold, settings.FailOn, lint.Error)
	return nil
}

func (s *Soak) notePack(p Pack) {
	if !slices.Contains(s.Report.Packs, p) {
		s.Report.Packs = append(s.Report.Packs, p)
	}
}

func (s *Soak) note(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(s.notes, text) {
		s.notes = append(s.notes, text)
	}
}

// add counts a run and shows it. It reports whether the soak goes on.
func (s *Soak) add(run Run, began time.Time, total int) bool {
	run.Index, run.DurationMS = s.Report.Results.Runs+1, time.Since(began).Milliseconds()
	s.Report.Add(run.Verdict)
	s.Details.Runs = append(s.Details.Runs, run)
	s.progress(run, total)
	switch {
	case run.ErrorKind == task.KindInterrupted || run.ErrorKind == task.KindBudget:
		s.Details.Stopped = run.ErrorKind
	case run.Index != total && s.Report.DecisionPolicy.Stops(s.Report.Results.Failures):
		s.Details.Stopped = "decision_policy"
	}
	return s.Details.Stopped == ""
}

// infraError returns a run that could not be judged.
func infraError(ctx context.Context, kind string, err error) (run Run) {
	if cause := context.Cause(ctx); errors.Is(cause, errTimeBudget) {
		kind, err = task.KindBudget, cause
	} else if cause != nil {
		kind, err = task.KindInterrupted, cause
	}
	run.Status, run.ErrorKind, run.ErrorMessage = InfraError, kind, err.Error()
	return run
}

// Finish completes Report and Details.
func (s *Soak) Finish() {
	r := s.Report
	r.GeneratedAt, r.DecisionPolicy.Threshold = time.Now().UTC().Truncate(time.Second), string(s.options.Threshold)
	r.TimeBudgetSecs = int64((time.Duration(s.options.Budget) + time.Second - 1) / time.Second)
	const shortestRecord = 128 // bytes; the number of records has no limit but the journal's size
	r.Limits = Limits{
		Bundle: witness.MaxSize, Decode: archive.MaxDecoded, Manifest: archive.MaxDocument, Events: archive.MaxJournal,
		Count: archive.MaxJournal / shortestRecord, Line: 7 * recorder.MaxText, Path: archive.MaxPath, JSONDepth: 10_000,
	}
	if len(r.Packs) == 0 {
		r.Packs = []Pack{{Name: "gatekeeper", Version: "1"}} // the rules that are in no pack
	}
	s.Details.PassK, s.Details.Drift = r.Results.PassK(), DriftOf(s.Details.Runs)
}
