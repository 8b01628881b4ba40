// Package child runs a server as a process, and makes sure that it and all
// that it starts end with us.
package child

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"time"
)

// A Command says what to start.
type Command struct {
	Args   []string
	Env    []string // the whole environment
	Dir    string
	Stderr io.Writer
	// Blocking makes the pipes block in the kernel, as standard input does.
	// Mixing that with Go's poller stalls each large message by about 10 ms.
	Blocking bool
}

// A Process is a running server.
type Process struct {
	Stdin, Stdout *os.File

	tree   *tree
	exited chan struct{}
	state  *os.ProcessState
	stop   sync.Once
}

// Start starts a process. The caller must call Stop, and close Stdout.
func Start(c Command) (*Process, error) {
	if len(c.Args) == 0 {
		return nil, errors.New("the command is empty")
	}
	pipe := os.Pipe
	if c.Blocking {
		pipe = blockingPipe
	}
	theirIn, ourIn, err := pipe()
	if err != nil {
		return nil, err
	}
	defer theirIn.Close()
	ourOut, theirOut, err := pipe()
	if err != nil {
		ourIn.Close()
		return nil, err
	}
	defer theirOut.Close()
	Widen(ourIn)
	Widen(ourOut)

	cmd := exec.Command(c.Args[0], c.Args[1:]...)
	// Not nil, which would pass on our own environment, keys and all.
	cmd.Env = append([]string{}, c.Env...)
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr = c.Dir, theirIn, theirOut, c.Stderr
	cmd.WaitDelay = time.Second
	p := &Process{Stdin: ourIn, Stdout: ourOut, exited: make(chan struct{})}
	started := make(chan error)
	go func() {
		// Linux sends the parent-death signal when the starting thread ends.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		var err error
		p.tree, err = startTree(cmd)
		if started <- err; err == nil {
			_ = cmd.Wait() // ProcessState says how it ended
			p.state = cmd.ProcessState
			close(p.exited)
		}
	}()
	if err := <-started; err != nil {
		ourIn.Close()
		ourOut.Close()
		return nil, err
	}
	return p, nil
}

// Exited is closed once the process itself has ended.
func (p *Process) Exited() <-chan struct{} { return p.exited }

// Err says how the process ended, or is nil if it did so with status 0. Call it after Stop.
func (p *Process) Err() error {
	if p.state != nil && p.state.Success() {
		return nil
	}
	return fmt.Errorf("%v", p.state)
}

// CloseInput closes the process's standard input, which asks it to end.
func (p *Process) CloseInput() {
	p.tree.remember()
	p.Stdin.Close()
}

// Stop ends the process and its descendants, and returns when it has ended.
// It closes the input, asks them to terminate after grace, and kills them a
// second later.
func (p *Process) Stop(grace time.Duration) {
	p.stop.Do(func() {
		p.CloseInput()
		p.wait(grace)
		p.tree.terminate()
		p.wait(time.Second)
		p.tree.kill()
		<-p.exited
	})
}

func (p *Process) wait(limit time.Duration) {
	select {
	case <-p.exited:
	case <-time.After(limit):
	}
}
