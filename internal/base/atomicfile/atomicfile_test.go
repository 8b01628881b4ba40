package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
)

// alone checks that a file holds a text, and that its folder holds nothing else.
func alone(t *testing.T, path, want string) {
	t.Helper()
	if text, err := os.ReadFile(path); string(text) != want {
		t.Errorf("the file holds %q (%v), want %q", text, err, want)
	}
	if entries, _ := os.ReadDir(filepath.Dir(path)); len(entries) != 1 {
		t.Errorf("the folder holds %v", entries)
	}
}

func TestOneCreateWins(t *testing.T) {
	path := filepath.Join(t.TempDir(), "key")
	errs := make([]error, 8)
	var writers sync.WaitGroup
	for i := range errs {
		writers.Go(func() { errs[i] = Create(path, []byte(strconv.Itoa(i))) })
	}
	writers.Wait()
	winners := ""
	for i, err := range errs {
		if err == nil {
			winners += strconv.Itoa(i)
		} else if !errors.Is(err, fs.ErrExist) {
			t.Error(err)
		}
	}
	alone(t, path, winners)
	if info, _ := os.Stat(path); runtime.GOOS != "windows" && info.Mode() != 0o600 {
		t.Errorf("the mode is %v", info.Mode())
	}
}

func TestOnlyAFinishedDraftReplaces(t *testing.T) {
	path := filepath.Join(t.TempDir(), "report")
	if err := errors.Join(Replace(path, []byte("first")), Replace(path, []byte("second"))); err != nil {
		t.Fatal(err)
	}
	d, err := New(path)
	if err == nil {
		_, err = d.Write([]byte("half"))
	}
	if err != nil {
		t.Fatal(err)
	}
	d.Discard()
	alone(t, path, "second")
}

func TestClaimReplacesNothing(t *testing.T) {
	temp, path := filepath.Join(t.TempDir(), "draft"), filepath.Join(t.TempDir(), "key")
	if err := errors.Join(Create(temp, []byte("first")), claim(temp, path), Create(temp, []byte("second"))); err != nil {
		t.Fatal(err)
	}
	if err := claim(temp, path); !errors.Is(err, fs.ErrExist) {
		t.Errorf("the second claim gave %v", err)
	}
	alone(t, path, "first")
}

func TestErrorsNameTheFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "missing", "report")
	if err := Replace(path, nil); !errors.Is(err, fs.ErrNotExist) || !strings.HasPrefix(err.Error(), "write "+path+": ") {
		t.Errorf("got %v", err)
	}
}
