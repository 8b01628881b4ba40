package sandbox

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

// The handshake between a Box and enter, in packets on this descriptor. enter sends one for each address,
// with its listener unless it is optional and failed, and then one with the root folder. A packet that
// does not say ready is an error's text. The Box answers with one packet, and the command runs.
const (
	control     = 3
	initCommand = "__sandbox" // the first argument of this program, when it is to call enter
	ready       = "ready"
	landlock    = "landlock"
)

// The first program inside needs few packages. Starting here spares it the set-up of the others.
func init() {
	if len(os.Args) > 1 && os.Args[1] == initCommand {
		fmt.Fprintln(os.Stderr, "gatekeeper:", enter(os.Args[2:]))
		os.Exit(2)
	}
}

// enter is the first program inside. Its arguments are how sockets are shut out, the addresses
// to listen on, and the command. It becomes that command, or returns why it cannot.
func enter(args []string) error {
	if len(args) < 3 || !Inside() {
		return errors.New(initCommand + " is only for Gatekeeper's own use")
	}
	runtime.LockOSThread() // Landlock binds one thread
	program, err := setUp(args[0], strings.Fields(args[1]), args[2])
	if err != nil {
		_, _ = unix.Write(control, []byte(err.Error())) // the outside reports it, or has gone
		os.Exit(2)
	}
	if n, _ := unix.Read(control, make([]byte, 1)); n != 1 {
		os.Exit(2) // the outside has thought better of it
	}
	// bubblewrap ignores these. A signal that has a handler is back at its default after exec.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM)
	err = syscall.Exec(program, args[2:], os.Environ())
	return fmt.Errorf("starting %s in the sandbox: %w", args[2], err)
}

func setUp(sockets string, addresses []string, command string) (program string, err error) {
	if program, err = exec.LookPath(command); err != nil {
		return "", fmt.Errorf("%w; the sandbox has a /tmp of its own, and sandbox.read shows more", err)
	}
	// What Gatekeeper's own parent has left open would lead outside.
	if err := unix.CloseRange(control, ^uint(0), unix.CLOSE_RANGE_CLOEXEC); err != nil {
		return "", fmt.Errorf("closing inherited files, which needs Linux 5.11: %w", err)
	}
	for _, address := range addresses {
		if err := handOut(address); err != nil {
			return "", err
		}
	}
	if sockets == landlock {
		if err := shutOutSockets(); err != nil {
			return "", err
		}
	}
	root, err := unix.Open("/", unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return "", err
	}
	return program, unix.Sendmsg(control, []byte(ready), unix.UnixRights(root), nil, 0)
}

func handOut(address string) error {
	listener, err := net.Listen("tcp", address)
	if err != nil && strings.HasPrefix(address, "[") && !errors.Is(err, os.ErrPermission) { // the machine has no IPv6
		_, err = unix.Write(control, []byte(ready))
		return err
	} else if err != nil {
		return fmt.Errorf("%w; a loopback port in sandbox.hosts must be 1024 or above", err)
	}
	defer listener.Close()
	file, err := listener.(*net.TCPListener).File()
	if err != nil {
		return err
	}
	defer file.Close()
	return unix.Sendmsg(control, []byte(ready), unix.UnixRights(int(file.Fd())), nil, 0)
}
