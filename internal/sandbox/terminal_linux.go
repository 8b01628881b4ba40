package sandbox

import (
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// A terminal is lent to the sandbox as a shell lends it to a job. In our process group, a command could
// signal us and our neighbours. In a session of its own, it would lose Ctrl-C, Ctrl-Z and resizing.
type terminal struct {
	fd      int
	group   int // the sandbox's
	changes chan os.Signal
	done    chan struct{}
}

// takeTerminal returns nil unless cmd reads our controlling terminal.
func takeTerminal(cmd *exec.Cmd) *terminal {
	stdin, ok := cmd.Stdin.(*os.File)
	if !ok {
		return nil
	}
	if _, err := unix.IoctlGetInt(int(stdin.Fd()), unix.TIOCGPGRP); err != nil {
		return nil
	}
	t := &terminal{fd: int(stdin.Fd())}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Foreground: t.heldBy(unix.Getpgrp()), Ctty: t.fd}
	return t
}

func (t *terminal) heldBy(group int) bool {
	holder, err := unix.IoctlGetUint32(t.fd, unix.TIOCGPGRP)
	return err == nil && int(holder) == group
}

// follow stops our job when the sandbox stops, and continues the sandbox when our job goes on.
func (t *terminal) follow(group int) {
	if t == nil {
		return
	}
	t.group, t.changes, t.done = group, make(chan os.Signal, 8), make(chan struct{})
	signal.Notify(t.changes, syscall.SIGCHLD, syscall.SIGCONT)
	go func() {
		defer close(t.done)
		for change := range t.changes {
			var stopped unix.Siginfo
			if change == syscall.SIGCONT {
				if t.heldBy(unix.Getpgrp()) {
					t.give(group)
				}
				_ = unix.Kill(-group, unix.SIGCONT) // it may have ended
			} else if unix.Waitid(unix.P_PID, group, &stopped, unix.WSTOPPED|unix.WNOHANG, nil) == nil && stopped.Signo != 0 {
				_ = unix.Kill(0, unix.SIGTSTP) // as Ctrl-Z would have
			}
		}
	}()
}

// give blocks SIGTTOU meanwhile, which would stop a process that does this from the background.
func (t *terminal) give(group int) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var blocked, before unix.Sigset_t
	blocked.Val[0] = 1 << (unix.SIGTTOU - 1)
	_ = unix.PthreadSigmask(unix.SIG_BLOCK, &blocked, &before) // these fail only if the terminal has gone
	_ = unix.IoctlSetPointerInt(t.fd, unix.TIOCSPGRP, group)
	_ = unix.PthreadSigmask(unix.SIG_SETMASK, &before, nil)
}

// takeBack leaves the terminal with a group that still lives, such as the shell that has put us in the background.
func (t *terminal) takeBack() {
	if t == nil || t.changes == nil {
		return
	}
	signal.Stop(t.changes)
	close(t.changes)
	<-t.done
	holder, err := unix.IoctlGetUint32(t.fd, unix.TIOCGPGRP)
	if err == nil && (int(holder) == t.group || unix.Kill(-int(holder), 0) == unix.ESRCH) {
		t.give(unix.Getpgrp())
	}
}
