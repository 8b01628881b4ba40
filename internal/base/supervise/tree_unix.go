//go:build unix

package supervise

import (
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"
)

// A tree is a process group, and those descendants that are known to have left it.
type tree struct {
	leader *os.Process
	// guard is a shell in the group that kills it when lifeline closes, as that
	// does if we are killed. It also keeps the group's id from being reused.
	guard    *exec.Cmd
	lifeline io.Closer

	mu     sync.Mutex
	strays []*os.Process
}

func startTree(cmd *exec.Cmd) (*tree, error) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	dieWithParent(cmd.SysProcAttr)
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	t := &tree{leader: cmd.Process}
	guard := exec.Command("/bin/sh", "-c", `trap '' HUP INT TERM; read -r _; kill -s KILL 0`, "gatekeeper-guard")
	guard.Env = []string{}
	guard.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: cmd.Process.Pid}
	// An image without a shell goes without the guard.
	if lifeline, err := guard.StdinPipe(); err == nil && guard.Start() == nil {
		t.guard, t.lifeline = guard, lifeline
	}
	return t, nil
}

// remember notes the descendants outside the group, while they can still be traced to it.
func (t *tree) remember() {
	if t.leader.Signal(syscall.Signal(0)) != nil {
		return // its id may be another process's by now
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, member := range family(func(p process) bool { return p.pid == t.leader.Pid }) {
		if member.group != t.leader.Pid {
			if p, err := os.FindProcess(member.pid); err == nil {
				t.strays = append(t.strays, p)
			}
		}
	}
}

func (t *tree) terminate() { t.signal(syscall.SIGTERM) }

func (t *tree) kill() {
	t.remember()
	t.signal(syscall.SIGKILL)
	_ = t.leader.Kill() // in case it has left its own group
	if t.guard != nil {
		t.lifeline.Close()
		_ = t.guard.Wait() // it was killed with the rest
	}
}

// signal ignores errors: they only say that a process has already gone.
func (t *tree) signal(sig syscall.Signal) {
	_ = syscall.Kill(-t.leader.Pid, sig)
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, p := range t.strays {
		_ = p.Signal(sig)
	}
}
