package workspace

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/zlib"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
)

// Contents are blobs with the ids that snapshots give them, as git's loose objects. They
// are written without git, as starting it would take longer than the rest of a checkpoint.

var errNotYet = errors.New("the first checkpoint of so many files takes longer than one call may wait")

func (p *Project) tooLarge() error {
	return fmt.Errorf("it is larger than %d MiB", p.limits.file>>20)
}

func (p *Project) objectFile(id string) string {
	return filepath.Join(p.dir, "objects", id[:min(len(id), 2)], id[min(len(id), 2):])
}

// saveContents reads what is pending until ctx ends, starting with what a call aims at. The next look goes on.
func (l *look) saveContents(ctx context.Context) error {
	if len(l.pending) == 0 {
		return nil
	}
	t, err := l.openTrees()
	if err != nil {
		return err
	}
	rank := func(p pending) int64 {
		if p.aimed || p.old.saved() {
			return -1
		}
		return p.now.Size >> 20
	}
	slices.SortStableFunc(l.pending, func(a, b pending) int { return cmp.Compare(rank(a), rank(b)) })
	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(cap(l.helpers)+1, len(l.pending)) {
		workers.Go(func() {
			s := saver{look: l, trees: t, buf: make([]byte, 64<<10)}
			for i := next.Add(1) - 1; i < int64(len(l.pending)); i = next.Add(1) - 1 {
				if err := s.save(ctx, l.pending[i]); err != nil {
					l.fail(l.pending[i].path, l.pending[i].now, err)
				}
			}
		})
	}
	workers.Wait()
	for _, p := range l.pending {
		if p.now.failure != nil && !exists(l.abs(p.path)) { // it has only just gone
			p.folder.children = slices.DeleteFunc(p.folder.children, func(n *node) bool { return n == p.now })
		}
	}
	l.unsaved = slices.DeleteFunc(l.unsaved, func(u unsaved) bool { return !exists(l.abs(u.path)) })
	slices.SortFunc(l.unsaved, func(a, b unsaved) int { return cmp.Compare(a.path, b.path) })
	return t.Close()
}

// A saver saves one file after another.
type saver struct {
	*look
	trees trees
	buf   []byte
	zip   *zlib.Writer
	out   *bufio.Writer
}

func (s *saver) save(ctx context.Context, p pending) (err error) {
	n := p.now
	if n.Size > s.limits.file {
		return s.tooLarge()
	} else if ctx.Err() != nil {
		return errNotYet
	}
	n.trusted = n.settled(s.began)
	if isGitIndex(p.path) {
		return s.saveGitIndex(p)
	}
	t, inner := s.trees.of(p.path)
	e := n.version.at(inner)
	if n.Blob, err = t.hash(e, s.buf); err != nil || s.has(n.Blob) {
		return err
	}
	content, size, err := t.read(e)
	if err != nil {
		return err
	}
	defer content.Close()
	return s.write(n.Blob, content, size)
}

// saveGitIndex keeps the earlier copy if git has only refreshed the file times in it, as git status does.
func (s *saver) saveGitIndex(p pending) (err error) {
	n := p.now
	t, inner := s.trees.of(p.path)
	data, err := t.ReadFile(inner)
	if err != nil {
		return err
	}
	if entries, ok := parseGitIndex(data); ok {
		n.staged = entries.digest()
	}
	if n.staged != "" && p.old.saved() && p.old.staged == n.staged && s.aims[p.path] != aimExact {
		n.Blob = p.old.Blob
		return nil
	}
	n.Blob, err = s.saveBytes(data)
	return err
}

func (s *saver) saveBytes(data []byte) (id string, err error) {
	if id, err = copyBlob(io.Discard, bytes.NewReader(data), int64(len(data)), s.buf); err != nil || s.has(id) {
		return id, err
	}
	return id, s.write(id, bytes.NewReader(data), int64(len(data)))
}

func (p *Project) saveText(text string) (id string, err error) {
	return (&saver{look: &look{Project: p}}).saveBytes([]byte(text))
}

// has takes an empty file for none, as that is what a power cut leaves.
func (p *Project) has(id string) bool {
	info, err := os.Lstat(p.objectFile(id))
	return err == nil && info.Size() > 0
}

func (s *saver) write(id string, content io.Reader, size int64) error {
	if s.zip == nil {
		s.out = bufio.NewWriterSize(nil, 64<<10)
		s.zip, _ = zlib.NewWriterLevel(nil, zlib.BestSpeed) // the level is valid
	}
	s.written.Add(size)
	return s.writeWhole(s.objectFile(id), func(f *os.File) error {
		s.out.Reset(f)
		s.zip.Reset(s.out)
		fmt.Fprintf(s.zip, "blob %d\x00", size)
		found, err := copyBlob(s.zip, content, size, s.buf)
		if err == nil && found != id {
			return errUnsteady
		}
		return cmp.Or(err, s.zip.Close(), s.out.Flush())
	})
}

// copyObject writes a saved content, and checks that it is the one that was saved.
func (p *Project) copyObject(to io.Writer, id string) error {
	damaged := errors.New("its saved content is damaged")
	f, err := os.Open(p.objectFile(id))
	if err != nil {
		return errors.New("its saved content is missing")
	}
	defer f.Close()
	zip, err := zlib.NewReader(f)
	if err != nil {
		return damaged
	}
	body := bufio.NewReader(zip)
	var size int64
	if _, err := fmt.Fscanf(body, "blob %d\x00", &size); err != nil {
		return damaged
	}
	found, err := copyBlob(to, body, size, nil)
	if err == nil && found != id {
		return damaged
	}
	return err
}

func (p *Project) readObject(id string) ([]byte, error) {
	var data bytes.Buffer
	err := p.copyObject(&data, id)
	return data.Bytes(), err
}

// describeUnsaved returns nil if all is saved.
func describeUnsaved(list []unsaved) error {
	if len(list) == 0 {
		return nil
	} else if len(list) == 1 {
		return fmt.Errorf("%s is not saved: %w", list[0].path, list[0].why)
	}
	return fmt.Errorf("%s are not saved, such as %s: %w", plain.Count(len(list), "file"), list[0].path, list[0].why)
}
