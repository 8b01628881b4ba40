package supervise

import (
	"fmt"
	"io"
	"os/exec"
	"sync"
	"time"
)

// A Server is a running process that talks on its standard input and output.
type Server struct {
	cmd    *exec.Cmd
	input  io.Closer
	tree   *tree
	exited <-chan struct{}
	stop   sync.Once
}

// StartServer starts cmd. input is our end of its standard input. The caller must call Stop.
func StartServer(cmd *exec.Cmd, input io.Closer) (_ *Server, err error) {
	s := &Server{cmd: cmd, input: input}
	s.exited, err = launch(cmd, func() (err error) {
		s.tree, err = startTree(cmd)
		return err
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Exited is closed once the process itself has ended.
func (s *Server) Exited() <-chan struct{} { return s.exited }

// Err says how the process ended, or is nil if it did so with status 0. Call it after Stop.
func (s *Server) Err() error {
	if state := s.cmd.ProcessState; state == nil || !state.Success() {
		return fmt.Errorf("%v", state)
	}
	return nil
}

// CloseInput closes the process's standard input, which asks it to end.
func (s *Server) CloseInput() {
	s.tree.remember()
	s.input.Close()
}

// Stop ends the process and its descendants, and returns when it has ended.
// It closes the input, asks them to terminate after grace, and kills them a
// second later.
func (s *Server) Stop(grace time.Duration) {
	s.stop.Do(func() {
		s.CloseInput()
		s.wait(grace)
		s.tree.terminate()
		s.wait(time.Second)
		s.tree.kill()
		<-s.exited
	})
}

func (s *Server) wait(limit time.Duration) {
	select {
	case <-s.exited:
	case <-time.After(limit):
	}
}
