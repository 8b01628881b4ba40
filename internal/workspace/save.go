package workspace

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// maxPackFiles is when the small packs are merged. Each snapshot adds one, and git opens them all.
const maxPackFiles = 100

// errUnsteady marks a file that another program changed between its listing and its saving.
var errUnsteady = errors.New("it is changing")

// capture scans the workspace and saves it, again if that is disturbed.
func (r *Repo) capture(ctx context.Context, t *tree, fresh rules, base *manifest, whole bool, label string) (*Snapshot, *scan, error) {
	for try := 1; ; try++ {
		s, err := r.scan(ctx, t, fresh, base, whole)
		if err != nil {
			return nil, nil, err
		}
		if snapshot, err := r.save(ctx, s, label); try == 3 || !errors.Is(err, errUnsteady) {
			return snapshot, s, err
		}
	}
}

// save stores a scan as a commit. Its tree has manifest.json, and the workspace under files/.
func (r *Repo) save(ctx context.Context, s *scan, label string) (*Snapshot, error) {
	var ids strings.Builder
	for _, e := range s.Entries {
		if e.Blob != "" {
			ids.WriteString(e.Blob + "\n")
		}
	}
	answers, err := r.output(ctx, ids.String(), "cat-file", "--batch-check=", "--buffer")
	if err != nil {
		return nil, err
	}
	missing := map[string]bool{}
	for line := range strings.Lines(answers) {
		if id, found := strings.CutSuffix(line, " missing\n"); found {
			missing[id] = true
		}
	}
	from, to := io.Pipe()
	written := make(chan error)
	go func() {
		err := s.export(bufio.NewWriterSize(to, 256<<10), r.refs+strconv.FormatInt(time.Now().UnixNano(), 10), label, missing)
		to.Close() // without "done", git keeps nothing
		written <- err
	}()
	var id strings.Builder
	err = r.git(ctx, from, &id, "fast-import", "--quiet", "--done", "--depth=0")
	from.Close()
	if err != nil {
		r.sweep()
	}
	if cause := <-written; cause != nil && !errors.Is(cause, io.ErrClosedPipe) {
		return nil, cause
	} else if err != nil {
		return nil, err
	}
	if packs, _ := os.ReadDir(filepath.Join(r.dir, "objects", "pack")); len(packs) > maxPackFiles {
		_ = r.git(ctx, nil, nil, "repack", "-d", "-q", "--geometric=2") // an older git only gets slower
	}
	return &Snapshot{strings.TrimSpace(id.String()), s.manifest}, nil
}

// export writes the stream for git fast-import. w keeps its first error for Flush.
func (s *scan) export(w *bufio.Writer, ref, label string, missing map[string]bool) error {
	buf := make([]byte, 256<<10)
	for i := range s.Entries {
		e := &s.Entries[i]
		if !missing[e.Blob] {
			continue
		}
		content, size, err := s.tree.read(*e)
		if err == nil {
			fmt.Fprintf(w, "blob\ndata %d\n", size)
			e.Blob, err = copyBlob(w, content, size, buf) // it may have changed since it was hashed
			content.Close()
		}
		if err != nil {
			return fmt.Errorf("saving %s: %w: %w", e.path(), errUnsteady, err)
		}
		delete(missing, e.Blob)
	}
	text, err := json.Marshal(s.manifest)
	if err != nil {
		return err
	}
	fmt.Fprintf(w, "commit %s\nmark :1\ncommitter Gatekeeper <> %d +0000\ndata %d\n%s\n", ref, time.Now().Unix(), len(label), label)
	fmt.Fprintf(w, "M 100644 inline manifest.json\ndata %d\n%s\n", len(text), text)
	for _, e := range s.Entries {
		if e.Blob != "" {
			fmt.Fprintf(w, "M %s %s %s\n", gitMode(e), e.Blob, gitPath(e))
		}
	}
	fmt.Fprint(w, "\nget-mark :1\ndone\n")
	return w.Flush()
}

func gitMode(e entry) string {
	switch {
	case e.Kind == kindLink:
		return "120000"
	case e.Mode&0o100 != 0:
		return "100755"
	}
	return "100644"
}

// gitPath returns where an entry stands in the commit, quoted. One whose name git refuses stands apart.
func gitPath(e entry) string {
	lower := strings.ToLower("/" + e.path() + "/")
	if strings.Contains(lower, "/.git/") || e.Kind == kindLink && strings.Contains(lower, "/.gitmodules/") {
		return "other/" + e.Blob[:2] + "/" + e.Blob[2:]
	}
	name := strings.ReplaceAll(strings.ReplaceAll(e.path(), `\`, `\\`), `"`, `\"`)
	return `"files/` + strings.ReplaceAll(name, "\n", `\n`) + `"`
}
