package proxy

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/supervise"
)

// A Process is a server on stdio that [Server.Start] has started.
type Process interface {
	// Exited is closed once it has ended.
	Exited() <-chan struct{}
	// CloseInput asks it to end.
	CloseInput()
	// Stop closes its input, ends it after grace, and returns when it has ended.
	Stop(grace time.Duration)
	// Err says how it failed, or is nil. It is called after Stop.
	Err() error
}

// A Launch is what one process of a server on stdio starts with.
type Launch struct {
	// Env is the server's, followed by its caller's own.
	Env []string
	// Stdin and Stdout are the server's ends. Whoever starts it closes them, even after an error.
	Stdin, Stdout *os.File
	// Input is the proxy's end of Stdin.
	Input  io.Closer
	Stderr io.Writer
}

func (s Server) startCommand(launch Launch) (Process, error) {
	defer launch.Stdin.Close()
	defer launch.Stdout.Close()
	cmd := exec.Command(s.Command[0], s.Command[1:]...)
	cmd.Env = append([]string{}, launch.Env...) // not nil, which would pass on our own, keys and all
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = s.Dir, launch.Stdin, launch.Stdout, launch.Stderr, time.Second
	child, err := supervise.StartServer(cmd, launch.Input)
	if err != nil {
		return nil, fmt.Errorf("%w; check its command", err)
	}
	return child, nil
}
