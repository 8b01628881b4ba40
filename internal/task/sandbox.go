package task

import (
	"context"
	"errors"
	"os/exec"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/base/supervise"
)

// start starts a command, in a sandbox if the task has one. Call tidy once it has been stopped.
func (a *attempt) start(ctx context.Context, cmd *exec.Cmd) (process *supervise.Command, tidy func() error, err error) {
	if !a.Host.Sandboxing.All {
		if err := a.begun(); err != nil {
			return nil, nil, err
		}
		process, err = supervise.Start(cmd)
		return process, func() error { return nil }, err
	}
	box, err := a.Host.Confine(a.Config, cmd, "", nil)
	if err != nil {
		return nil, nil, err
	}
	if isAgent := a.AgentExit == nil; isAgent && len(box.Withheld) > 0 {
		a.Host.Log.Info().Msgf("the sandbox hides these variables, as they look secret: %s; list any that the agent needs in the config's sandbox.env",
			plain.Line(strings.Join(box.Withheld, ", ")))
	}
	if process, err = supervise.Start(cmd); err != nil {
		return nil, nil, errors.Join(err, box.Close())
	}
	if err = a.begun(); err == nil {
		err = box.Enter(ctx, a.Run)
	}
	if err != nil {
		process.Stop()
		return nil, nil, errors.Join(err, box.Close())
	}
	return process, box.Close, nil
}
