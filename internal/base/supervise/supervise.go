// Package supervise runs a process, and ends all that it starts.
//
// A [Command] may use the terminal. It then stays in our process group, so that
// Ctrl-C, Ctrl-Z and `fg` work as they do without us, and its descendants are
// found in the system's table of processes. A process supervises one at a time.
//
// A [Server] has a process group or a job object of its own, so there can be many.
package supervise

import (
	"os"
	"os/exec"
	"runtime"
	"slices"
	"sync"
	"time"
)

// grace is how long processes have to end when asked, before they are killed.
const grace = 2 * time.Second

// A process is a row of the system's table.
type process struct {
	pid, parent, group int
	start              int64 // in the system's own unit
	zombie             bool
}

// An ID names a process, and not a later one that gets its number.
type ID struct {
	PID   int
	Start int64
}

// Lineage returns this process and its ancestors, nearest first, as far as the system tells.
func Lineage() (ids []ID) {
	for p, found := lookUp(os.Getpid()); found && len(ids) < 256; p, found = lookUp(p.parent) {
		if n := len(ids); n > 0 && (p.start > ids[n-1].Start || p.pid == ids[n-1].PID) {
			break // the parent has gone, and its number is in use again
		}
		ids = append(ids, ID{p.pid, p.start})
	}
	return ids
}

// family returns the living processes that isRoot picks, and their descendants.
func family(isRoot func(process) bool) (members []process) {
	children := map[int][]process{}
	var queue []process
	for _, p := range tableIfParent() {
		if children[p.parent] = append(children[p.parent], p); isRoot(p) {
			queue = append(queue, p)
		}
	}
	for seen := map[int]bool{}; len(queue) > 0; queue = queue[1:] {
		if p := queue[0]; !seen[p.pid] {
			if seen[p.pid] = true; !p.zombie {
				members = append(members, p)
			}
			queue = append(queue, slices.DeleteFunc(children[p.pid], func(child process) bool { return child.start < p.start })...)
		}
	}
	return members
}

// launch calls start, which starts cmd, and returns a channel that is closed once cmd has ended.
func launch(cmd *exec.Cmd, start func() error) (<-chan struct{}, error) {
	started, exited := make(chan error), make(chan struct{})
	go func() {
		// Linux sends the parent-death signal when the starting thread ends.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := start()
		if started <- err; err == nil {
			_ = cmd.Wait() // ProcessState says how it ended
			close(exited)
		}
	}()
	return exited, <-started
}

// A Command is a running command.
type Command struct {
	cmd      *exec.Cmd
	start    int64
	ownGroup bool
	earlier  []int // our children from before, which are not the command's
	exited   <-chan struct{}
	stop     func()
}

// Start starts cmd. The caller must call Stop.
func Start(cmd *exec.Cmd) (*Command, error) {
	c := &Command{cmd: cmd}
	for _, p := range tableIfParent() {
		if p.parent == os.Getpid() {
			c.earlier = append(c.earlier, p.pid)
		}
	}
	c.ownGroup = prepare(cmd)
	release := adoptOrphans()
	var err error
	c.exited, err = launch(cmd, func() error {
		if err := cmd.Start(); err != nil {
			return err
		}
		p, _ := lookUp(cmd.Process.Pid)
		c.start = p.start
		return nil
	})
	if err != nil {
		release()
		return nil, err
	}
	stopReaping := c.reapOrphans()
	c.stop = sync.OnceFunc(func() { c.end(); stopReaping(); release() })
	return c, nil
}

// Exited is closed once the command itself has ended.
func (c *Command) Exited() <-chan struct{} { return c.exited }

// Code returns the exit code, which is 128 and the number for a signal. Call it after Stop.
func (c *Command) Code() int { return exitCode(c.cmd.ProcessState) }

// Stop ends the command and all that it started, and returns when they are gone.
func (c *Command) Stop() { c.stop() }

func (c *Command) end() {
	began, asked := time.Now(), map[int]bool{}
	// One that we may not signal, or that hangs in the kernel, is given up on.
	for pause := time.Millisecond; time.Since(began) < 5*grace; pause = min(pause+pause/4, 50*time.Millisecond) {
		members := c.members()
		if len(members) == 0 {
			break
		}
		for _, p := range members {
			if force := time.Since(began) > grace; force || !asked[p.pid] {
				asked[p.pid] = true
				terminate(p.pid, force)
			}
		}
		time.Sleep(pause)
	}
	_ = c.cmd.Process.Kill() // on a system whose table we cannot read
	<-c.exited
}

// members lists the command's processes that are alive.
func (c *Command) members() []process {
	leader := c.cmd.Process.Pid
	return family(func(p process) bool {
		return p.start >= c.start && (c.isOurs(p) || c.ownGroup && p.group == leader || orphansKeepParent && p.parent == leader)
	})
}

// isOurs reports whether a process is the command, or an orphan of it that we have adopted.
func (c *Command) isOurs(p process) bool {
	return p.parent == os.Getpid() && !slices.Contains(c.earlier, p.pid)
}
