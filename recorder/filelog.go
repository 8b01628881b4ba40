package recorder

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/atomicfile"
	"github.com/gatekeeper/gatekeeper/internal/base/filelock"
	"github.com/gatekeeper/gatekeeper/internal/base/pause"
)

const (
	readSize     = 64 << 10
	pollInterval = 40 * time.Millisecond
)

// A fileLog is a journal in a file. A Cursor is a byte offset. Writers lock
// the file; readers do not, and leave a last line without its line feed alone.
type fileLog struct {
	path  string
	file  atomic.Pointer[filelock.File] // sync runs beside the writer
	known fileLines                     // as the file was when last locked
	fresh atomic.Bool                   // the file's name may not be durable yet
}

func (l *fileLog) lock(create bool) (lines, Cursor, error) {
	f, size, err := l.lockFile(create)
	if err != nil {
		return nil, 0, err
	}
	view := fileLines{f, size}
	if size != l.known.size {
		// A writer that was killed may have left part of a line, which was never a record.
		if view.size, err = view.completeSize(); err == nil && view.size < size {
			err = f.Truncate(view.size)
		}
		if err != nil {
			l.unlock()
			return nil, 0, err
		}
	}
	l.known = view
	return &l.known, Cursor(view.size), nil
}

func (l *fileLog) append(data []byte) (Cursor, error) {
	f, end := l.file.Load(), l.known.size
	if _, err := f.WriteAt(data, end); err != nil {
		return 0, errors.Join(err, f.Truncate(end))
	}
	if end == 0 {
		l.fresh.Store(true)
	}
	l.known.size += int64(len(data))
	return Cursor(l.known.size), nil
}

func (l *fileLog) unlock() {
	_ = l.file.Load().Unlock() // it cannot fail on an open file
}

// lockFile returns the file that is at the journal's path now, locked, and its size.
func (l *fileLog) lockFile(create bool) (*filelock.File, int64, error) {
	for {
		f := l.file.Load()
		if f == nil {
			flags := os.O_RDWR
			if create && l.known.size == 0 {
				flags |= os.O_CREATE
				if err := os.MkdirAll(filepath.Dir(l.path), 0o700); err != nil {
					return nil, 0, err
				}
			}
			opened, err := os.OpenFile(l.path, flags, 0o600)
			if err != nil {
				return nil, 0, err
			}
			f = filelock.New(opened)
			l.file.Store(f)
		}
		if err := f.Lock(filelock.Exclusive); err != nil {
			return nil, 0, err
		}
		size, unlinked, err := f.Size()
		if err == nil && !unlinked {
			return f, size, nil
		}
		if err := errors.Join(err, l.close()); err != nil {
			return nil, 0, err
		}
	}
}

func (l *fileLog) view(read func(lines) error) error {
	f, err := os.Open(l.path)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	view := fileLines{f, info.Size()}
	if view.size, err = view.completeSize(); err != nil {
		return err
	}
	return read(view)
}

func (l *fileLog) sync() error {
	f := l.file.Load()
	if f == nil {
		return nil
	}
	if l.fresh.Swap(false) {
		atomicfile.SyncFolder(filepath.Dir(l.path))
		atomicfile.SyncFolder(filepath.Dir(filepath.Dir(l.path)))
	}
	if err := f.Sync(); !errors.Is(err, os.ErrClosed) {
		return err
	}
	return nil
}

func (l *fileLog) wait(ctx context.Context) { pause.For(ctx, pollInterval) }

func (l *fileLog) close() error {
	if f := l.file.Swap(nil); f != nil {
		return f.Close()
	}
	return nil
}

// A fileLines reads the first size bytes of a journal.
type fileLines struct {
	file io.ReaderAt
	size int64
}

func (v fileLines) from(start Cursor, visit func([]byte, Cursor) error) error {
	rest := v.size - int64(start)
	if rest == 0 {
		return nil
	} else if rest < 0 {
		return &DamageError{fmt.Sprintf("offset %d", v.size), errors.New("the journal has been cut short")}
	}
	_, err := eachLine(io.NewSectionReader(v.file, int64(start), rest), int(min(rest, readSize)), func(line []byte, end int64) error {
		return visit(line, start+Cursor(end))
	})
	return err
}

func (v fileLines) last(match func([]byte) bool) (Cursor, error) {
	start, err := v.backwards(func(at int64, line []byte) bool { return at < v.size && match(line) })
	return Cursor(start), err
}

// completeSize returns the offset after the last line feed.
func (v fileLines) completeSize() (int64, error) {
	var end [1]byte
	if _, err := v.file.ReadAt(end[:], max(v.size-1, 0)); err == nil && end[0] == '\n' {
		return v.size, nil
	}
	return v.backwards(func(int64, []byte) bool { return true })
}

// backwards returns the last offset after a line feed that matches, or 0. match
// gets the start of the line there.
func (v fileLines) backwards(match func(at int64, line []byte) bool) (int64, error) {
	const overlap = 1024
	buf := make([]byte, min(v.size, readSize+overlap))
	for end := v.size; end > 0; end -= readSize {
		base := max(end-readSize, 0)
		n, err := v.file.ReadAt(buf[:min(end+overlap, v.size)-base], base)
		if err != nil && !errors.Is(err, io.EOF) {
			return 0, err
		}
		for i := min(int(end-base), n); ; {
			if i = bytes.LastIndexByte(buf[:i], '\n'); i < 0 {
				break
			}
			line, _, _ := bytes.Cut(buf[i+1:min(n, i+1+overlap)], []byte("\n"))
			if at := base + int64(i) + 1; match(at, line) {
				return at, nil
			}
		}
	}
	return 0, nil
}
