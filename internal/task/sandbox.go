package task

import (
	"context"
	"errors"
	"os/exec"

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
