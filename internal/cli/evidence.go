package cli

import (
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const targetHelp = "A TARGET is a run's id, a bundle, a journal, an attested folder or an archive."

func (a *app) evidenceCommands() []*cobra.Command {
	children := []*cobra.Command{
		a.lintCommand(), a.scorecardCommand(), a.violationsCommand(), a.soakCommand(),
		a.attestCommand(), a.verifyCommand(), a.exportCommand(), a.importCommand(), a.pruneCommand(),
	}
	children = slices.DeleteFunc(children, func(cmd *cobra.Command) bool { return cmd == nil })
	return []*cobra.Command{
		a.replayCommand(), parentCommand("evidence", "Lint, score, attest and move the evidence of runs", children...), a.keysCommand(),
	}
}

// trustFlags say whose evidence a command accepts.
type trustFlags struct {
	publicKeys []string
	unchecked  bool
}

func addTrustFlags(cmd *cobra.Command) *trustFlags {
	f := &trustFlags{}
	cmd.Flags().StringArrayVar(&f.publicKeys, "public-key", nil, "accept only this signer: a PEM `FILE`, or a key's id (sha256:...); can be repeated")
	return f
}

// orUnchecked adds the flag that lets a command read a signed bundle without its key.
func (f *trustFlags) orUnchecked(cmd *cobra.Command) *trustFlags {
	cmd.Flags().BoolVar(&f.unchecked, "unchecked", false, "read a signed bundle even though its key is not here")
	return f
}

// reader returns a reader of evidence with the keys that the user gave.
func (a *app) reader(store *recorder.Store, flags *trustFlags) (r evidence.Reader, err error) {
	r = evidence.Reader{Store: store, AllowUnchecked: flags.unchecked}
	if r.GivenKey, err = a.process().GivenKey(); err != nil {
		return r, err
	}
	err = r.AcceptOnly(flags.publicKeys)
	return r, err
}

// problemsError names each problem. Damage is something found, and all else an error.
func problemsError(p evidence.Problems) error {
	if p.Damaged() {
		return found(p.Err())
	}
	return p.Err()
}

// eachTask visits the tasks of some targets, and goes on past those that fail.
func (a *app) eachTask(store *recorder.Store, flags *trustFlags, targets []string, visit func(*evidence.Task) error) (evidence.Problems, error) {
	r, err := a.reader(store, flags)
	if err != nil {
		return nil, err
	}
	return r.Visit(targets, visit), nil
}

// openTask reads one target. Close the task.
func (a *app) openTask(store *recorder.Store, flags *trustFlags, target string) (*evidence.Task, error) {
	r, err := a.reader(store, flags)
	if err != nil {
		return nil, err
	}
	var failed evidence.Problems
	t, err := r.Open(target)
	if err != nil {
		failed.Add("", err)
	} else if err := r.Admit(t); err != nil {
		t.Close()
		failed.Add(target, err)
	}
	return t, problemsError(failed)
}

// reportFlags are --json and --report.
type reportFlags struct {
	asJSON bool
	path   string
}

func addReportFlags(cmd *cobra.Command) *reportFlags {
	f := &reportFlags{}
	addReportFlag(jsonFlag(cmd, &f.asJSON), &f.path)
	return f
}

// emit writes a report where the flags say, and calls summarize unless it took stdout.
func (a *app) emit(f *reportFlags, report any, summarize func() error) error {
	err := a.writeReport(f.path, report)
	switch {
	case f.path == "-":
		return err
	case f.asJSON:
		return errors.Join(err, writeJSON(a.stdout, report))
	}
	return errors.Join(err, summarize())
}

func needTargets(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return needArgs(strings.Trim(strings.Fields(cmd.Use)[1], "[]."))(cmd, args)
	}
	return nil
}
