package filelock

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, path string, flags int) *File {
	t.Helper()
	f, err := os.OpenFile(path, flags|os.O_CREATE, 0o600)
	must(t, err)
	t.Cleanup(func() { must(t, f.Close()) })
	return New(f)
}

func TestALockKeepsOthersOutUntilUnlocked(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	first, second := open(t, path, os.O_RDWR), open(t, path, os.O_RDWR)
	for _, mode := range []Mode{Exclusive, Shared, Try} {
		must(t, first.Lock(mode))
		if err := second.Lock(Try); !errors.Is(err, ErrBusy) {
			t.Fatalf("mode %d: got %v, want ErrBusy", mode, err)
		}
		must(t, first.Unlock())
		must(t, second.Lock(Try))
		must(t, second.Unlock())
	}
}

func TestSizeSeesOthersWritesAndRemoval(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	writer, reader := open(t, path, os.O_RDWR), open(t, path, os.O_RDONLY)
	if n, err := writer.WriteAt([]byte("abc"), 2); n != 3 || err != nil {
		t.Fatalf("wrote %d: %v", n, err)
	}
	if size, unlinked, err := reader.Size(); size != 5 || unlinked || err != nil {
		t.Errorf("size %d, unlinked %t: %v", size, unlinked, err)
	}
	_, err := reader.WriteAt([]byte("x"), 0)
	if failed, ok := errors.AsType[*os.PathError](err); !ok || failed.Path != path {
		t.Errorf("a failed write should name its file: %v", err)
	}
	if runtime.GOOS == "windows" {
		return // an open file cannot be removed
	}
	must(t, os.Remove(path))
	if _, unlinked, err := reader.Size(); !unlinked || err != nil {
		t.Errorf("unlinked %t: %v", unlinked, err)
	}
}
