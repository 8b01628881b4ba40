package workspace

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
)

// gitConfig is all the configuration that our repository has.
const gitConfig = `[core]
	repositoryformatversion = 1
	bare = true
	sharedRepository = 0600
	compression = 1
	bigFileThreshold = 32m
	quotePath = false
	protectNTFS = false
	protectHFS = false
	fsync = committed
[extensions]
	objectformat = sha256
[fastimport]
	unpackLimit = 0
[pack]
	window = 0
[repack]
	writeBitmaps = false
	updateServerInfo = false
[gc]
	writeCommitGraph = false
	autoDetach = false
`

func findGit() (string, error) {
	program, err := exec.LookPath("git")
	if err != nil {
		err = fmt.Errorf("snapshots need git 2.29 or later; install it, or go without a workspace: %w", err)
	}
	return program, err
}

// command returns a git command that the user's settings and variables do not reach.
func (r *Repo) command(ctx context.Context, dir string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, r.program, args...)
	cmd.Dir, cmd.SysProcAttr = dir, sheltered()
	cmd.Env = []string{"GIT_CONFIG_NOSYSTEM=1", "GIT_ATTR_NOSYSTEM=1", "GIT_OPTIONAL_LOCKS=0", "LC_ALL=C", "HOME=" + r.dir}
	for _, name := range []string{"PATH", "SystemRoot", "TMPDIR", "TEMP", "DEVELOPER_DIR"} {
		if value, set := os.LookupEnv(name); set {
			cmd.Env = append(cmd.Env, name+"="+value)
		}
	}
	return cmd
}

// ask runs a command that only reads in the user's repository. Unlike with [askGit], the user's own settings do not count.
func (r *Repo) ask(ctx context.Context, dir string, args ...string) (string, error) {
	cmd := r.command(ctx, dir, append(overruled(dir), args...)...)
	cmd.Env = append(cmd.Env, "GIT_NO_LAZY_FETCH=1", "GIT_ALLOW_PROTOCOL=")
	out, err := cmd.Output()
	return string(out), err
}

// git runs a command in our repository.
func (r *Repo) git(ctx context.Context, stdin io.Reader, stdout io.Writer, args ...string) error {
	var stderr bytes.Buffer
	cmd := r.command(ctx, r.dir, append([]string{"--git-dir=."}, args...)...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, stdout, &stderr
	if err := cmd.Run(); err != nil {
		return cmp.Or(ctx.Err(), fmt.Errorf("git %s in %s: %w: %s", args[0], r.dir, err, bytes.TrimSpace(stderr.Bytes())))
	}
	return nil
}

func (r *Repo) output(ctx context.Context, stdin string, args ...string) (string, error) {
	var out strings.Builder
	err := r.git(ctx, strings.NewReader(stdin), &out, args...)
	return out.String(), err
}

// copyBlob copies size bytes, and returns their id as a blob.
func copyBlob(to io.Writer, from io.Reader, size int64, buf []byte) (id string, err error) {
	sum := sha256.New()
	fmt.Fprintf(sum, "blob %d\x00", size)
	if n, err := io.CopyBuffer(io.MultiWriter(sum, to), io.LimitReader(from, size), buf); err != nil {
		return "", err
	} else if n < size {
		return "", errors.New("it shrank while it was read")
	}
	return hex.EncodeToString(sum.Sum(nil)), nil
}

// A blobReader reads blobs from one git process.
type blobReader struct {
	cmd      *exec.Cmd
	requests io.WriteCloser
	answers  *bufio.Reader
	buf      []byte
}

func (r *Repo) readBlobs(ctx context.Context) (*blobReader, error) {
	b := &blobReader{cmd: r.command(ctx, r.dir, "--git-dir=.", "cat-file", "--batch"), buf: make([]byte, 256<<10)}
	answers, err := b.cmd.StdoutPipe()
	if err == nil {
		b.requests, err = b.cmd.StdinPipe()
	}
	if err != nil {
		return nil, err
	}
	b.answers = bufio.NewReader(answers)
	return b, b.cmd.Start()
}

// copy writes a blob, and checks that it is the one that was saved.
func (b *blobReader) copy(to io.Writer, id string) error {
	fmt.Fprintln(b.requests, id) // a failure shows in the answer
	header, err := b.answers.ReadString('\n')
	var size int64
	if _, missing := fmt.Sscanf(header, id+" blob %d\n", &size); err != nil || missing != nil {
		return errors.New("its saved content is missing")
	}
	body := io.LimitReader(b.answers, size+1)
	found, err := copyBlob(to, body, size, b.buf)
	_, _ = io.Copy(io.Discard, body) // up to the next answer; a failure shows there
	if err == nil && found != id {
		return errors.New("its saved content is damaged")
	}
	return err
}

func (b *blobReader) close() {
	b.requests.Close()
	_ = b.cmd.Wait() // each blob was checked
}
