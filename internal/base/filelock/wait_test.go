package filelock

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAWaitEndsAndNamesTheHolder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "f")
		holder, waiter := open(t, path, os.O_RDWR), open(t, path, os.O_RDWR)
		must(t, holder.Lock(Exclusive))
		want := path
		if runtime.GOOS == "linux" {
			want = fmt.Sprintf("process %d ", os.Getpid())
		}
		for _, mode := range []Mode{Exclusive, Shared} {
			start := time.Now()
			err := waiter.Lock(mode)
			if waited := time.Since(start); !errors.Is(err, ErrBusy) || !strings.Contains(err.Error(), want) || waited < Wait || waited > 9*time.Second {
				t.Errorf("mode %d, after %v: %v", mode, waited, err)
			}
		}
		time.AfterFunc(Wait/2, func() { _ = holder.Unlock() })
		must(t, waiter.Lock(Exclusive))
	})
}
