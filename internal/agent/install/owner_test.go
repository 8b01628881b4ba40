//go:build unix

package install

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestTheOwnerStaysUnderSudo(t *testing.T) {
	name, in := filepath.Join(t.TempDir(), "settings.json"), newInstaller(t, "")
	must(t, os.WriteFile(name, []byte("{}"), 0o600))
	if err := os.Chown(name, 1234, 5678); err != nil {
		t.Skip(err)
	}
	run(t, in, in.Hooks, name)
	info, err := os.Stat(name)
	must(t, err)
	if stat := info.Sys().(*syscall.Stat_t); stat.Uid != 1234 || stat.Gid != 5678 {
		t.Errorf("the owner is %d:%d", stat.Uid, stat.Gid)
	}
}
