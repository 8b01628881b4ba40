//go:build unix

package supervise

import (
	"os"
	"os/exec"
	"syscall"
)

const orphansKeepParent = false

// Shell returns the command that runs a line in the system's shell.
func Shell(line string) *exec.Cmd { return exec.Command("/bin/sh", "-c", line) }

func prepare(cmd *exec.Cmd) (ownGroup bool) {
	if cmd.SysProcAttr != nil { // the caller has seen to the terminal
		dieWithParent(cmd.SysProcAttr)
		return cmd.SysProcAttr.Setpgid
	}
	tty, err := os.Open("/dev/tty")
	if err == nil {
		tty.Close()
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: err != nil}
	dieWithParent(cmd.SysProcAttr)
	return err != nil
}

// terminate ignores errors: the process has gone, or is not ours to end.
func terminate(pid int, force bool) {
	if force {
		_ = syscall.Kill(pid, syscall.SIGKILL)
		return
	}
	_, _ = syscall.Kill(pid, syscall.SIGTERM), syscall.Kill(pid, syscall.SIGCONT)
}

func exitCode(state *os.ProcessState) int {
	if status, ok := state.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return 128 + int(status.Signal())
	}
	return state.ExitCode()
}
