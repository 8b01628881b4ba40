package filestore

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/atomicfile"
	"github.com/gatekeeper/gatekeeper/internal/base/filelock"
	"github.com/gatekeeper/gatekeeper/internal/base/pause"
	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

const (
	readSize     = 64 << 10
	pollInterval = 40 * time.Millisecond
)

// A journal is a journal in a file. Writers lock the file; readers do not,
// and leave a last line without its line feed alone.
type journal struct {
	path    string
	readers *sync.Pool                    // the store's
	file    atomic.Pointer[filelock.File] // Sync runs beside the writer
	known   lines                         // as the file was when last locked
	fresh   atomic.Bool                   // the file's name may not be durable yet
}

func (l *journal) Lock(create bool) (store.Lines, store.Cursor, error) {
	f, size, err := l.lockFile(create)
	if err != nil {
		return nil, 0, err
	}
	view := lines{f, size, l.readers}
	if size != l.known.size {
		// A writer that was killed may have left part of a line, which was never a record.
		if view.size, err = view.completeSize(); err == nil && view.size < size {
			err = f.Truncate(view.size)
		}
		if err != nil {
			l.Unlock()
			return nil, 0, err
		}
	}
	l.known = view
	return &l.known, store.Cursor(view.size), nil
}

func (l *journal) Append(data []byte) (store.Cursor, error) {
	f, end := l.file.Load(), l.known.size
	if _, err := f.WriteAt(data, end); err != nil {
		return 0, errors.Join(err, f.Truncate(end))
	}
	if end == 0 {
		l.fresh.Store(true)
	}
	l.known.size += int64(len(data))
	return store.Cursor(l.known.size), nil
}

func (l *journal) Unlock() {
	_ = l.file.Load().Unlock() // it cannot fail on an open file
}

// lockFile returns the file that is at the journal's path now, locked, and its size.
func (l *journal) lockFile(create bool) (*filelock.File, int64, error) {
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
		if err := errors.Join(err, l.Close()); err != nil {
			return nil, 0, err
		}
	}
}

func (l *journal) View(read func(store.Lines) error) error {
	f, err := os.Open(l.path)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	view := lines{f, info.Size(), l.readers}
	if view.size, err = view.completeSize(); err != nil {
		return err
	}
	return read(view)
}

func (l *journal) Sync() error {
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

func (l *journal) Wait(ctx context.Context) { pause.For(ctx, pollInterval) }

func (l *journal) Close() error {
	if f := l.file.Swap(nil); f != nil {
		return f.Close()
	}
	return nil
}

// Lines returns a reader of the first size bytes of a journal outside a store.
func Lines(file io.ReaderAt, size int64) store.Lines { return lines{file, size, new(sync.Pool)} }

// lines reads the first size bytes of a journal.
type lines struct {
	file    io.ReaderAt
	size    int64
	readers *sync.Pool // of *bufio.Reader: a search reads thousands of journals
}

func (v lines) From(start store.Cursor, visit func([]byte, store.Cursor) error) error {
	rest := v.size - int64(start)
	if rest == 0 {
		return nil
	} else if rest < 0 {
		return store.CutShort(v.size)
	}
	size := int(min(rest, readSize))
	in, _ := v.readers.Get().(*bufio.Reader)
	if in == nil || in.Size() < size {
		in = bufio.NewReaderSize(nil, size)
	}
	defer v.readers.Put(in)
	in.Reset(io.NewSectionReader(v.file, int64(start), rest))
	return eachLine(in, func(line []byte, end int64) error {
		return visit(line, start+store.Cursor(end))
	})
}

func (v lines) Last(match func([]byte) bool) (store.Cursor, error) {
	start, err := v.backwards(func(at int64, line []byte) bool { return at < v.size && match(line) })
	return store.Cursor(start), err
}

// completeSize returns the offset after the last line feed.
func (v lines) completeSize() (int64, error) {
	var end [1]byte
	if _, err := v.file.ReadAt(end[:], max(v.size-1, 0)); err == nil && end[0] == '\n' {
		return v.size, nil
	}
	return v.backwards(func(int64, []byte) bool { return true })
}

// backwards returns the last offset after a line feed that matches, or 0. match
// gets the start of the line there.
func (v lines) backwards(match func(at int64, line []byte) bool) (int64, error) {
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

// eachLine passes each complete line to visit, with the offset of its end.
// A line is valid only during its visit.
func eachLine(in *bufio.Reader, visit func(line []byte, end int64) error) error {
	var long []byte
	for end := int64(0); ; {
		part, err := in.ReadSlice('\n')
		if len(long) > 0 || err != nil {
			if len(long)+len(part) > store.MaxLine+1 {
				return &store.DamageError{Where: fmt.Sprintf("offset %d", end), Err: fmt.Errorf("a line is over the limit of %d MiB", store.MaxLine>>20)}
			}
			long = append(long, part...)
			part = long
		}
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
			continue
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
		end += int64(len(part))
		if err := visit(part[:len(part)-1], end); err != nil {
			return err
		}
		long = long[:0]
	}
}
