package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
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

var errNoBundleKey = errors.New("the bundle is signed, and there is no key here to check it with; give --key-file or GATEKEEPER_HMAC_KEY")

// admit refuses a task whose signature would be passed over unasked.
func (f *trustFlags) admit(t *evidence.Task) error {
	if t.Proof == evidence.Unchecked && !f.unchecked {
		return fmt.Errorf("%w, or --unchecked", errNoBundleKey)
	}
	return nil
}

// reader returns a reader of evidence with the keys that the user gave. The flags may be nil.
func (a *app) reader(store *recorder.Store, flags *trustFlags) (r evidence.Reader, err error) {
	r = evidence.Reader{Store: store, FindRun: func(start string) (string, error) { return findRun(store, start) }}
	if r.GivenKey, err = a.process().GivenKey(); err != nil || flags == nil {
		return r, err
	}
	for _, given := range flags.publicKeys {
		if id := strings.ToLower(given); strings.HasPrefix(id, "sha256:") {
			r.Signers = append(r.Signers, id)
			continue
		}
		text, err := textfile.Read(given)
		if err != nil {
			return r, fmt.Errorf("reading --public-key: %w", err)
		}
		keys, err := recorder.ParsePublicKeys(text)
		if err != nil {
			return r, fmt.Errorf("--public-key %s: %w; `gatekeeper keys export` writes one", given, err)
		}
		r.PublicKeys = append(r.PublicKeys, keys...)
	}
	return r, nil
}

// A problem is a target that could not be read.
type problem struct {
	Target  string `json:"target"`
	Problem string `json:"problem"`
	Damaged bool   `json:"damaged"`

	err error
}

type problems []problem

func (p *problems) add(target string, err error) {
	named := &evidence.TargetError{Target: target, Err: err}
	if !errors.As(err, &named) && target != "" {
		err = named
	}
	*p = append(*p, problem{named.Target, named.Err.Error(), errors.As(err, new(*recorder.DamageError)), err})
}

// err names each problem. Damage is something found, and all else an error.
func (p problems) err() error {
	var errs []error
	for _, each := range p {
		errs = append(errs, withTrustHint(each.err))
	}
	if slices.ContainsFunc(p, func(each problem) bool { return each.Damaged }) {
		return found(errors.Join(errs...))
	}
	return errors.Join(errs...)
}

func withTrustHint(err error) error {
	if errors.Is(err, recorder.ErrUnknownKey) {
		return fmt.Errorf("%w. If the signer confirms that key, give it with --public-key, or keep it with `gatekeeper keys trust FILE`", err)
	}
	return err
}

// eachTask visits the tasks of some targets, and goes on past those that fail.
func (a *app) eachTask(store *recorder.Store, flags *trustFlags, targets []string, visit func(*evidence.Task) error) (problems, error) {
	r, err := a.reader(store, flags)
	if err != nil {
		return nil, err
	}
	failed := problems{}
	for t, err := range r.Each(targets) {
		if err != nil {
			failed.add("", err)
		} else if err := flags.admit(t); err != nil {
			failed.add(t.Target, err)
		} else if err := visit(t); err != nil {
			failed.add(t.Target, err)
		}
	}
	return failed, nil
}

// openTask reads one target. Close the task.
func (a *app) openTask(store *recorder.Store, flags *trustFlags, target string) (*evidence.Task, error) {
	r, err := a.reader(store, flags)
	if err != nil {
		return nil, err
	}
	var failed problems
	t, err := r.Open(target)
	if err != nil {
		failed.add("", err)
	} else if err := flags.admit(t); err != nil {
		t.Close()
		failed.add(target, err)
	}
	return t, failed.err()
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

func (a *app) printNotes(notes []string) {
	for _, note := range notes {
		a.printf("Note: %s\n", note)
	}
}

func needTargets(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return needArgs(strings.Trim(strings.Fields(cmd.Use)[1], "[]."))(cmd, args)
	}
	return nil
}
