package sandbox

import (
	"cmp"
	"context"
	"errors"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// A Box is one command's sandbox.
type Box struct {
	Ways
	// Withheld names the secret variables that the command does not get.
	Withheld []string

	layout    *layout
	sockets   string   // how those outside are shut out
	addresses []string // on which enter listens
	hosts     []Host   // what each of them stands for
	control   *os.File
	passed    []*os.File // to bubblewrap
	terminal  *terminal  // nil unless the command reads one
}

// isolation has bubblewrap fail rather than go without any of these.
const isolation = "--unshare-user --unshare-pid --unshare-net --unshare-ipc --unshare-uts --cap-drop ALL --die-with-parent"

// Prepare rewrites cmd, which has its folder, environment and streams, to start within bounds.
func Prepare(b Bounds, cmd *exec.Cmd) (*Box, error) {
	sockets := "seccomp"
	if landlockVersion() >= landlockWithSockets {
		sockets = landlock
	}
	return prepare(b, cmd, sockets)
}

func prepare(b Bounds, cmd *exec.Cmd, sockets string) (_ *Box, err error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	dir, err := filepath.Abs(cmd.Dir)
	if err != nil {
		return nil, err
	}
	box := &Box{sockets: sockets, addresses: []string{gateAddress, proxyAddress}, hosts: make([]Host, 2)}
	defer func() {
		if err != nil {
			err = errors.Join(err, box.Close())
		}
	}()
	home, _ := os.UserHomeDir() // without one there is none to show
	program, _ := trace(cmd.Path)
	needed := slices.Concat(filepath.SplitList(os.Getenv("PATH")), []string{self, dir, home, cmd.Path, program, "/run/current-system"})
	if box.layout, err = newLayout(b, needed); err != nil {
		return nil, err
	}
	bwrap, err := box.layout.lookPath("bwrap")
	if err != nil {
		return nil, errNoBubblewrap
	}
	for _, h := range b.Hosts {
		for _, address := range h.loopback() {
			if !slices.Contains(box.addresses, address) {
				box.addresses, box.hosts = append(box.addresses, address), append(box.hosts, h)
			}
		}
	}
	args, err := box.arguments()
	if err != nil {
		return nil, err
	}
	if box.terminal = takeTerminal(cmd); box.terminal == nil {
		args = append(args, "--new-session")
	}
	// bubblewrap would die of a signal that is meant for the command, and take that with it.
	shield := []string{"/bin/sh", "-c", `trap '' INT QUIT TERM; exec "$@"`, "gatekeeper-sandbox", bwrap}
	cmd.Args = slices.Concat(shield, args, []string{"--chdir", dir, "--", self, initCommand, sockets, strings.Join(box.addresses, " ")}, cmd.Args)
	cmd.Path, cmd.Err, cmd.ExtraFiles = shield[0], nil, box.passed
	cmd.Env, box.Withheld = Environ(cmd.Env, b.Env)
	return box, nil
}

// arguments returns bubblewrap's, and opens the files that they name.
func (box *Box) arguments() ([]string, error) {
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	box.control, box.passed = os.NewFile(uintptr(pair[0]), "sandbox"), []*os.File{os.NewFile(uintptr(pair[1]), "sandbox")}
	program, err := filter(box.sockets == landlock)
	pass := func(data []byte) string {
		fd, failure := unix.MemfdCreate("sandbox", unix.MFD_CLOEXEC)
		if failure == nil {
			box.passed = append(box.passed, os.NewFile(uintptr(fd), "sandbox"))
			_, failure = box.passed[len(box.passed)-1].WriteAt(data, 0)
		}
		err = cmp.Or(err, failure)
		return strconv.Itoa(control + len(box.passed) - 1)
	}
	args := slices.Concat(strings.Fields(isolation), []string{"--seccomp", pass(program)}, box.layout.arguments(pass))
	return args, err
}

// Connect waits until the bounds hold around the started command, and takes over its listeners.
func (box *Box) Connect(pid int) error {
	box.closePassed()
	box.terminal.follow(pid)
	for i := range box.addresses {
		file, err := box.receive()
		if err != nil {
			return err
		} else if file == nil {
			continue
		}
		listener, err := net.FileListener(file)
		file.Close()
		switch {
		case err != nil:
			return err
		case box.addresses[i] == gateAddress:
			box.Gate = listener
		case box.addresses[i] == proxyAddress:
			box.Proxy = listener
		default:
			box.Ports = append(box.Ports, Port{listener, box.hosts[i]})
		}
	}
	root, err := box.receive()
	if err != nil {
		return err
	}
	defer root.Close()
	if box.Root, err = os.OpenRoot("/proc/self/fd/" + strconv.Itoa(int(root.Fd()))); err != nil {
		return err
	}
	box.layout.entered = true
	return box.layout.check()
}

func (box *Box) receive() (*os.File, error) {
	text, rights := make([]byte, 4096), make([]byte, unix.CmsgSpace(4))
	n, m, err := 0, 0, error(unix.EINTR)
	for errors.Is(err, unix.EINTR) {
		n, m, _, _, err = unix.Recvmsg(int(box.control.Fd()), text, rights, unix.MSG_CMSG_CLOEXEC)
	}
	switch {
	case err != nil || n == 0:
		return nil, cmp.Or(box.layout.probe(), errors.New("bubblewrap could not set the sandbox up, and its message says why"))
	case string(text[:n]) != ready:
		return nil, errors.New(string(text[:n]))
	case m == 0:
		return nil, nil
	}
	messages, err := unix.ParseSocketControlMessage(rights[:m])
	if err != nil {
		return nil, err
	}
	fds, err := unix.ParseUnixRights(&messages[0])
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fds[0]), "sandbox"), nil
}

// Output runs another command within the same bounds, and with no way out at all.
func (box *Box) Output(cmd *exec.Cmd) ([]byte, error) {
	if err := box.layout.check(); err != nil {
		return nil, err
	}
	return box.output(cmd)
}

// output mounts each path anew, so it also covers a file that has been replaced.
func (box *Box) output(cmd *exec.Cmd) ([]byte, error) {
	twin := &Box{layout: box.layout}
	defer twin.closePassed()
	args, err := twin.arguments()
	twin.control.Close()
	bwrap, missing := box.layout.lookPath("bwrap")
	if err := cmp.Or(err, missing); err != nil {
		return nil, err
	}
	cmd.Args = slices.Concat([]string{bwrap}, args, []string{"--new-session", "--chdir", cmd.Dir, "--"}, cmd.Args)
	cmd.Path, cmd.ExtraFiles = bwrap, twin.passed
	cmd.Env, _ = Environ(cmd.Env, nil)
	return cmd.Output()
}

// InForce returns the bounds as they were mounted, and how sockets outside are shut out.
func (box *Box) InForce() (b Bounds, sockets string) { return box.layout.Bounds, box.sockets }

// Release lets the command run.
func (box *Box) Release() error {
	_, err := box.control.WriteString(ready)
	return err
}

// Watch returns why the bounds no longer hold, at which the command must be ended, or nil if they held until ctx ended.
func (box *Box) Watch(ctx context.Context) error {
	tick := time.NewTicker(100 * time.Millisecond)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return box.layout.check()
		case <-tick.C:
			if err := box.layout.check(); err != nil {
				return err
			}
		}
	}
}

func (box *Box) closePassed() {
	for _, file := range box.passed {
		file.Close()
	}
	box.passed = nil
}

// Close tidies up after a command that has ended. Its error also says if the bounds did not hold to the end.
func (box *Box) Close() error {
	box.closePassed()
	box.control.Close()
	box.terminal.takeBack()
	for _, p := range append(box.Ports, Port{Listener: box.Gate}, Port{Listener: box.Proxy}) {
		if p.Listener != nil {
			p.Close()
		}
	}
	if box.Root != nil {
		box.Root.Close()
	}
	breach := box.layout.check()
	box.unskip()
	return errors.Join(breach, box.layout.close())
}
