package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/gatekeeper/gatekeeper/internal/base/atomicfile"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence/archive"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
)

// A fileKind is what a command writes. It may replace an earlier file of its
// kind and no other, so a command can be run again, and a slip costs nothing.
type fileKind struct {
	name string
	is   func(old io.Reader) bool
}

// textKind returns the kind of the files whose start matches a pattern.
func textKind(name, pattern string) fileKind {
	return fileKind{name, func(old io.Reader) bool {
		start, _ := io.ReadAll(io.LimitReader(old, 1024)) // what cannot be read is of no kind
		matches, _ := regexp.Match(pattern, start)        // the patterns are constants
		return matches
	}}
}

func reportKind() fileKind {
	return textKind("a JSON report of Gatekeeper's", `^\{\r?\n(  ".*\n)*  "schema_version": (1|"[a-z-]+-v1"),`)
}

func pageKind() fileKind {
	return textKind("a page of Gatekeeper's", `(?s)^<!doctype html>.*content="default-src 'none';.*--page: `)
}

// An outputFlag names a file to write. It is checked as it is parsed, so before any work.
type outputFlag struct {
	cmd  *cobra.Command
	kind *fileKind // nil if only the command can tell
	path *string
}

// addOutputFlag adds a flag whose file [app.writeFile] is to write. kind may be nil.
func addOutputFlag(cmd *cobra.Command, path *string, kind *fileKind, name, short, usage string) {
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
	if err != nil || f.kind == nil || streamOf(path, f.cmd.OutOrStdout(), f.cmd.ErrOrStderr()) != nil || isDevice(path) {
		return err
	}
	draft, _, err := draftOf(path, *f.kind)
	if err == nil {
		draft.Discard()
	}
	return err
}

func samePlace(a, b string) bool {
	a, errA := filepath.Abs(a)
	b, errB := filepath.Abs(b)
	return errA == nil && errB == nil && a == b && a != os.DevNull
}

// streamOf returns the stream that a path stands for, as "-" and /dev/stderr do, or nil.
func streamOf(path string, stdout, stderr io.Writer) io.Writer {
	if path == "-" {
		return stdout
	}
	named, missing := os.Stat(path)
	for _, w := range []io.Writer{stdout, stderr} {
		if f, ok := w.(*os.File); ok && missing == nil {
			if info, err := f.Stat(); err == nil && os.SameFile(info, named) {
				return w
			}
		}
	}
	return nil
}

// isDevice reports whether a path is a pipe or a terminal, which holds nothing to lose.
func isDevice(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode()&(fs.ModeNamedPipe|fs.ModeCharDevice) != 0
}

// writeFile writes a file whole or not at all. A new one is for its owner alone. "-" is stdout.
func (a *app) writeFile(path string, kind fileKind, write func(io.Writer) error) error {
	if w := streamOf(path, a.stdout, a.stderr); w != nil {
		return write(w)
	} else if isDevice(path) {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(f), f.Close())
	}
	draft, replaces, err := draftOf(path, kind)
	if err != nil {
		return err
	}
	defer draft.Discard()
	if err := write(draft); err != nil {
		return err
	} else if replaces {
		return draft.Replace()
	}
	return draft.Create()
}

func (a *app) writeBytes(path string, kind fileKind, data []byte) error {
	return a.writeFile(path, kind, func(w io.Writer) error { _, err := w.Write(data); return err })
}

// writeReport writes v to the file of a --report flag, if one was given.
func (a *app) writeReport(path string, v any) error {
	if path == "" {
		return nil
	}
	return a.writeFile(path, reportKind(), func(w io.Writer) error { return writeJSON(w, v) })
}

// draftOf starts a file, through any link, unless that would cost another.
func draftOf(path string, kind fileKind) (draft *atomicfile.Draft, replaces bool, err error) {
	target, err := filepath.EvalSymlinks(path)
	if replaces = err == nil; !replaces {
		target = path
	}
	dir, name := filepath.Split(target)
	if dir = filepath.Clean(dir); name == "" {
		return nil, false, fmt.Errorf("%s is a folder; name a file", path)
	} else if info, err := os.Stat(dir); err != nil || !info.IsDir() {
		return nil, false, fmt.Errorf("cannot write %s: it must be a file in a folder that exists", path)
	} else if holdsEvidence(dir, name) {
		return nil, false, fmt.Errorf("%s is the place of a key or of a run's evidence; name another file", path)
	}
	old, err := os.Lstat(target)
	if err == nil {
		err = checkReplaceable(target, old, kind)
	} else if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	if err == nil {
		draft, err = atomicfile.New(target)
	}
	if err == nil && old != nil {
		_ = draft.Inherit(old) // some file systems have no modes
	}
	return draft, replaces, err
}

func holdsEvidence(dir, name string) bool {
	if home, err := config.Home(); err == nil && workspace.Holds(filepath.Join(home, "keys"), dir) {
		return true
	}
	_, noJournal := os.Lstat(filepath.Join(dir, archive.Journal))
	return archive.Limit(strings.ToLower(name)) > 0 && noJournal == nil
}

func checkReplaceable(path string, info fs.FileInfo, kind fileKind) error {
	switch {
	case info.IsDir():
		return fmt.Errorf("%s is a folder; name a file", path)
	case !info.Mode().IsRegular():
		return fmt.Errorf("%s is not a file, nor a link to one; name another", path)
	case info.Mode()&0o200 == 0:
		return fmt.Errorf("%s is read-only; name another file", path)
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	if info.Size() > 0 && !kind.is(f) {
		return fmt.Errorf("%s exists and is not %s, so it is left as it is; remove it, or name another file", path, kind.name)
	}
	return nil
}
