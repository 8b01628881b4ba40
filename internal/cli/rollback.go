package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/config"
)

func (a *app) rollbackCommand() *cobra.Command { return nil }

// rollbacks snapshots and restores workspaces, where the config asks for it.
type rollbacks struct{}

func (s *session) newRollbacks() *rollbacks { return &rollbacks{} }

// applyRollback sets which violations halt a run.
func (s *session) applyRollback(*config.File, *enforce.Policy) error { return nil }

// prepare runs before a process admits its first call of a run.
func (r *rollbacks) prepare(context.Context, *enforce.Run) error { return nil }

// halted is told that a violation has halted a run.
func (r *rollbacks) halted(run *enforce.Run, rule string) {}

// wait returns when any restore that this process began for a run is over.
func (r *rollbacks) wait(*enforce.Run) {}
