// Package outfile writes the file that a user names for a result, and never at the cost of another. Start at [Writer].
package outfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"

	"github.com/gatekeeper/gatekeeper/internal/base/atomicfile"
)

// A Kind is what a command writes. It may replace an earlier file of its
// kind and no other, so a command can be run again, and a slip costs nothing.
type Kind struct {
	Name string
	Is   func(old io.Reader) bool
}

// TextKind returns the kind of the files whose start matches a pattern.
func TextKind(name, pattern string) Kind {
	return Kind{name, func(old io.Reader) bool {
		start, _ := io.ReadAll(io.LimitReader(old, 1024)) // what cannot be read is of no kind
		matches, _ := regexp.Match(pattern, start)        // the patterns are constants
		return matches
	}}
}

// A Writer writes the files that a user names.
type Writer struct {
	Stdout, Stderr io.Writer
	// Reserved says what a place is kept for, or returns "" if it may be written.
	Reserved func(dir, name string) string
}

// Check returns the error that [Writer.Write] would meet at a path, and changes nothing.
func (o Writer) Check(path string, kind Kind) error {
	if o.streamOf(path) != nil || isDevice(path) {
		return nil
	}
	draft, _, err := o.draftOf(path, kind)
	if err == nil {
		draft.Discard()
	}
	return err
}

// streamOf returns the stream that a path stands for, as "-" and /dev/stderr do, or nil.
func (o Writer) streamOf(path string) io.Writer {
	if path == "-" {
		return o.Stdout
	}
	named, missing := os.Stat(path)
	for _, w := range []io.Writer{o.Stdout, o.Stderr} {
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

// Write writes a file whole or not at all. A new one is for its owner alone. "-" is stdout.
func (o Writer) Write(path string, kind Kind, write func(io.Writer) error) error {
	if w := o.streamOf(path); w != nil {
		return write(w)
	} else if isDevice(path) {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(f), f.Close())
	}
	draft, replaces, err := o.draftOf(path, kind)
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

// draftOf starts a file, through any link, unless that would cost another.
func (o Writer) draftOf(path string, kind Kind) (draft *atomicfile.Draft, replaces bool, err error) {
	target, err := filepath.EvalSymlinks(path)
	if replaces = err == nil; !replaces {
		target = path
	}
	dir, name := filepath.Split(target)
	if dir = filepath.Clean(dir); name == "" {
		return nil, false, fmt.Errorf("%s is a folder; name a file", path)
	} else if info, err := os.Stat(dir); err != nil || !info.IsDir() {
		return nil, false, fmt.Errorf("cannot write %s: it must be a file in a folder that exists", path)
	} else if use := o.Reserved(dir, name); use != "" {
		return nil, false, fmt.Errorf("%s is the place of %s; name another file", path, use)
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

func checkReplaceable(path string, info fs.FileInfo, kind Kind) error {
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
	if info.Size() > 0 && !kind.Is(f) {
		return fmt.Errorf("%s exists and is not %s, so it is left as it is; remove it, or name another file", path, kind.Name)
	}
	return nil
}
