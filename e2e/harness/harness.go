// Package harness runs the installed gatekeeper binary, and its real peers, for
// end-to-end tests. Each test gets a temporary home.
package harness

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// Patience bounds every wait. It is long, so that a busy machine fails nothing.
const Patience = 2 * time.Minute

// Root returns the project's folder.
func Root() string { return root }

// root is taken before any test can leave the folder that it starts in, which is this module's.
var root, _ = filepath.Abs("..")

// Need skips a test that lacks a peer, or fails it if CI is true.
func Need(t testing.TB, what string, err error) {
	t.Helper()
	if err != nil && os.Getenv("CI") == "true" {
		t.Fatalf("this test needs %s: %v", what, err)
	} else if err != nil {
		t.Skipf("this test needs %s: %v", what, err)
	}
}

// Shared returns the path of a file in ../shared, which the test then needs as [Need] says.
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(Root(), "..", "shared", name)
	_, err := os.Stat(path)
	Need(t, "../shared", err)
	return path
}

// Cache returns a folder outside the project, named for its keys, that outlives the test.
func Cache(keys ...string) string {
	dir, err := os.UserCacheDir()
	if err != nil {
		dir = os.TempDir()
	}
	return filepath.Join(dir, "gatekeeper-tests", fmt.Sprintf("%.8x", sha256.Sum256([]byte(strings.Join(keys, "\n")))))
}

var install = sync.OnceValues(func() (string, error) {
	dir := Cache("binary", Root())
	cmd := exec.Command("go", "install", "./cmd/gatekeeper")
	cmd.Dir, cmd.Env = Root(), append(os.Environ(), "GOBIN="+dir)
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, out)
	}
	return filepath.Join(dir, "gatekeeper"), nil
})

// Binary returns the program as `go install` leaves it, outside the checkout.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := install()
	if err != nil {
		t.Fatal("installing gatekeeper: ", err)
	}
	return path
}

// Fetch returns a cached folder, calling fill on an empty one the first time.
func Fetch(t testing.TB, what string, fill func(dir string) error) string {
	t.Helper()
	dir := Cache(what)
	lock, _ := fetching.LoadOrStore(dir, &sync.Mutex{})
	lock.(*sync.Mutex).Lock()
	defer lock.(*sync.Mutex).Unlock()
	if _, err := os.Stat(dir); err == nil {
		return dir
	}
	Need(t, "a cache folder", os.MkdirAll(filepath.Dir(dir), 0o755))
	temp, err := os.MkdirTemp(filepath.Dir(dir), "new-")
	Need(t, "a cache folder", err)
	defer os.RemoveAll(temp)
	Need(t, what, fill(temp))
	if os.Rename(temp, dir) != nil { // another process may have won
		_, err := os.Stat(dir)
		Need(t, what, err)
	}
	return dir
}

var fetching sync.Map

// NPM returns a folder whose node_modules holds some packages, each given as NAME@VERSION.
func NPM(t testing.TB, packages ...string) string {
	t.Helper()
	return Fetch(t, "npm's "+strings.Join(packages, " "), func(dir string) error {
		args := []string{"install", "--prefix", dir, "--ignore-scripts", "--no-audit", "--no-fund", "--no-package-lock"}
		if out, err := exec.Command("npm", append(args, packages...)...).CombinedOutput(); err != nil {
			return fmt.Errorf("%w\n%s", err, out)
		}
		return nil
	})
}

// Script returns a copy of a script from which the packages of an [NPM] folder can be imported.
func Script(t testing.TB, npm, name string, text []byte) string {
	t.Helper()
	dir := t.TempDir()
	Must(t, os.Symlink(filepath.Join(npm, "node_modules"), filepath.Join(dir, "node_modules")))
	Must(t, os.WriteFile(filepath.Join(dir, name), text, 0o600))
	return filepath.Join(dir, name)
}

// Must fails the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits until a condition holds.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
