package cli

import (
	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/enforce"
)

func (a *app) execCommand() *cobra.Command { return nil }

// governing returns the policy of the exec that owns a run, or nil.
func (s *session) governing(run string) (*enforce.Policy, error) { return nil, nil }
