package sandbox

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// TestMain lets the test's program be the command inside.
func TestMain(m *testing.M) {
	if len(os.Args) > 1 && os.Args[1] == "probe" {
		probe()
		return
	}
	m.Run()
}

// probe prints what it can do.
func probe() {
	_, outside := net.Dial("unix", "outside.sock")
	_, listening := net.Listen("unix", "/tmp/own.sock")
	_, own := net.Dial("unix", "/tmp/own.sock")
	_, pair := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	_, keyring := unix.KeyctlGetKeyringID(unix.KEY_SPEC_PROCESS_KEYRING, true)
	_, _, typing := unix.Syscall(unix.SYS_IOCTL, 1, unix.TIOCSTI, uintptr(unsafe.Pointer(new(byte)))) // on a pipe
	_, hook := Dial("hook")
	_, approve := Dial("approve")
	fmt.Println("outside", outside == nil, "own", listening == nil && own == nil, "pair", pair == nil, "keyring", keyring == nil,
		"typing", typing != unix.EPERM, "hook", hook == nil, "approve", approve == nil)
}

func TestSocketsAndSystemCalls(t *testing.T) {
	if err := Check(); err != nil && os.Getenv("CI") == "true" {
		t.Fatal(err)
	} else if err != nil {
		t.Skip(err)
	}
	for _, sockets := range []string{"seccomp", landlock} {
		t.Run(sockets, func(t *testing.T) {
			if sockets == landlock && landlockVersion() < landlockWithSockets {
				t.Skip("this kernel's Landlock does not cover sockets")
			}
			t.Setenv("HOME", t.TempDir())
			dir := t.TempDir()
			listener, err := net.Listen("unix", filepath.Join(dir, "outside.sock"))
			must(t, err)
			defer listener.Close()
			self, err := os.Executable()
			must(t, err)
			var out strings.Builder
			cmd := exec.Command(self, "probe")
			cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &out, &out
			box, err := prepare(Bounds{Project: dir}, cmd, sockets)
			must(t, err)
			must(t, cmd.Start())
			must(t, box.Connect(cmd.Process.Pid))
			go Doors{"hook": func(context.Context, *Conn) {}}.Serve(t.Context(), box.Gate)
			must(t, box.Release())
			must(t, cmd.Wait())
			must(t, box.Close())
			if want := fmt.Sprintln("outside false own", sockets == landlock, "pair true keyring false typing false hook true approve false"); out.String() != want {
				t.Errorf("got %swant %s", &out, want)
			}
		})
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAGitFileOpensOnlyARepositoryThatAgrees(t *testing.T) {
	project, other := t.TempDir(), t.TempDir()
	must(t, os.MkdirAll(other+"/.git/worktrees/w", 0o700))
	for _, target := range []string{other, other + "/.git", other + "/.git/worktrees/w", other + "/.git/modules/m"} {
		must(t, os.WriteFile(project+"/.git", []byte("gitdir: "+target+"\n"), 0o600))
		if r := openRepository(project); r.root != "" {
			t.Errorf("%s becomes writable", r.common)
		}
	}
}

func TestFixIsTheNarrowest(t *testing.T) {
	for setting, want := range map[string]string{
		"kernel.apparmor_restrict_unprivileged_userns=1": "bwrap-userns-restrict", "user.max_user_namespaces=0": "raise the sysctl", "": "seccomp profile",
	} {
		name, value, _ := strings.Cut(setting, "=")
		if got := fix("", func(asked string) string { return map[string]string{name: value}[asked] }); !strings.Contains(got, want) {
			t.Errorf("with %s: %s", setting, got)
		}
	}
}
