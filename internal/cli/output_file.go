package cli

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/gatekeeper/gatekeeper/internal/base/outfile"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence/archive"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
)

func reportKind() outfile.Kind {
	return outfile.TextKind("a JSON report of Gatekeeper's", `^\{\r?\n(  ".*\n)*  "schema_version": (1|"[a-z-]+-v1"),`)
}

func pageKind() outfile.Kind {
	return outfile.TextKind("a page of Gatekeeper's", `(?s)^<!doctype html>.*content="default-src 'none';.*--page: `)
}

// An outputFlag names a file to write. It is checked as it is parsed, so before any work.
type outputFlag struct {
	cmd  *cobra.Command
	kind *outfile.Kind // nil if only the command can tell
	path *string
}

// addOutputFlag adds a flag whose file [app.writeFile] is to write. kind may be nil.
func addOutputFlag(cmd *cobra.Command, path *string, kind *outfile.Kind, name, short, usage string) {
	cmd.Flags().VarP(&outputFlag{cmd, kind, path}, name, short, usage)
}

// addReportFlag adds --report, for [app.writeReport].
func addReportFlag(cmd *cobra.Command, path *string) {
	addOutputFlag(cmd, path, new(reportKind()), "report", "", "write the result as JSON to `FILE`")
}

func (f *outputFlag) Type() string   { return "string" }
func (f *outputFlag) String() string { return *f.path }

func (f *outputFlag) Set(path string) (err error) {
	if *f.path = path; path == "" {
		return nil
	}
	f.cmd.Flags().Visit(func(flag *pflag.Flag) {
		if other, ok := flag.Value.(*outputFlag); ok && other != f && samePlace(*other.path, path) {
			err = fmt.Errorf("--%s goes to the same place; give each its own", flag.Name)
		}
	})
	if err != nil || f.kind == nil {
		return err
	}
	return outputTo(f.cmd.OutOrStdout(), f.cmd.ErrOrStderr()).Check(path, *f.kind)
}

func samePlace(a, b string) bool {
	a, errA := filepath.Abs(a)
	b, errB := filepath.Abs(b)
	return errA == nil && errB == nil && a == b && a != os.DevNull
}

func outputTo(stdout, stderr io.Writer) outfile.Writer {
	return outfile.Writer{Stdout: stdout, Stderr: stderr, Reserved: func(dir, name string) string {
		if holdsEvidence(dir, name) {
			return "a key or of a run's evidence"
		}
		return ""
	}}
}

func (a *app) writeFile(path string, kind outfile.Kind, write func(io.Writer) error) error {
	return outputTo(a.stdout, a.stderr).Write(path, kind, write)
}

func (a *app) writeBytes(path string, kind outfile.Kind, data []byte) error {
	return a.writeFile(path, kind, func(w io.Writer) error { _, err := w.Write(data); return err })
}

// writeReport writes v to the file of a --report flag, if one was given.
func (a *app) writeReport(path string, v any) error {
	if path == "" {
		return nil
	}
	return a.writeFile(path, reportKind(), func(w io.Writer) error { return writeJSON(w, v) })
}

func holdsEvidence(dir, name string) bool {
	if home, err := config.Home(); err == nil && workspace.Holds(filepath.Join(home, "keys"), dir) {
		return true
	}
	_, noJournal := os.Lstat(filepath.Join(dir, archive.Journal))
	return archive.Limit(strings.ToLower(name)) > 0 && noJournal == nil
}
