package supervise

import (
	"bytes"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

func dieWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGKILL }

// adoptOrphans makes a descendant whose parent ends our child, so that a daemon stays in sight.
func adoptOrphans() (release func()) {
	_ = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) // without it, the process group is all we have
	return func() { _ = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 0, 0, 0, 0) }
}

// reapOrphans does init's duty for those that we have adopted, until stop.
func (c *Command) reapOrphans() (stop func()) {
	ended, quit, done := make(chan os.Signal, 1), make(chan struct{}), make(chan struct{})
	signal.Notify(ended, syscall.SIGCHLD)
	go func() {
		defer close(done)
		for last := false; !last; {
			select {
			case <-quit:
				last = true
			case <-ended:
				select { // reading the table is too dear to do for each one
				case <-quit:
					last = true
				case <-time.After(100 * time.Millisecond):
				}
			}
			for _, p := range tableIfParent() {
				if p.zombie && c.isOurs(p) && p.pid != c.cmd.Process.Pid {
					_, _ = unix.Wait4(p.pid, nil, unix.WNOHANG, nil)
				}
			}
		}
	}()
	return func() { signal.Stop(ended); close(quit); <-done }
}

func table() (all []process) {
	entries, _ := os.ReadDir("/proc") // without it, only the command itself is ended
	for _, e := range entries {
		if pid, err := strconv.Atoi(e.Name()); err == nil {
			if p, found := lookUp(pid); found {
				all = append(all, p)
			}
		}
	}
	return all
}

// lookUp reads a line that proc_pid_stat(5) describes.
func lookUp(pid int) (p process, found bool) {
	text, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	fields := strings.Fields(string(text[bytes.LastIndexByte(text, ')')+1:]))
	if err != nil || len(fields) < 20 {
		return p, false
	}
	// A process whose first thread has ended shows as a zombie while its others run.
	p = process{pid: pid, zombie: fields[0] == "Z" && (fields[17] == "1" || fields[17] == "0")}
	p.parent, _ = strconv.Atoi(fields[1])
	p.group, _ = strconv.Atoi(fields[2])
	p.start, err = strconv.ParseInt(fields[19], 10, 64)
	return p, err == nil
}
