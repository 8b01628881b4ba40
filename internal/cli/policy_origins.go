package cli

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/state/members"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// groupFlag gives a command that takes a caller the flag --group. It returns what finds the groups that a
// caller's token is taken to claim: those of its latest, and those of the flag. That warns of unknown names in flags.
func (a *app) groupFlag(cmd *cobra.Command) func(*config.File, *recorder.Store) func(caller string) []string {
	var added []string
	named := cmd.Flags().Lookup("caller")
	if named != nil {
		cmd.Flags().StringArrayVar(&added, "group", nil, "as a member of the group `NAME` too; can be repeated")
	}
	return func(cfg *config.File, store *recorder.Store) func(string) []string {
		known := map[string][]string{}
		latest := func(caller string) []string {
			if _, asked := known[caller]; !asked && strings.HasPrefix(caller, auth.IssuedPrefix) {
				groups, err := members.Load(store, caller)
				if known[caller] = groups; err != nil {
					a.log.Warn().Msgf("taking the token of %s to claim no groups: %v", caller, err)
				}
			}
			return known[caller]
		}
		if named != nil {
			for _, warning := range cfg.Strangers(named.Value.String(), latest(named.Value.String()), added) {
				a.log.Warn().Msg(plain.Line(warning))
			}
		}
		return func(caller string) []string { return slices.Concat(latest(caller), added) }
	}
}

// originRows adds where a policy's parts come from to a table, unless the top of the config and the flags say it all.
func originRows(t plain.Table, caller string, groups []string, origins []config.Origin) {
	if len(groups) > 0 {
		t.Row("groups", strings.Join(groups, ", "))
	}
	overridden := slices.ContainsFunc(origins, func(o config.Origin) bool {
		return !slices.Contains([]string{"default", "config", "flags"}, o.From) || strings.Contains(o.String(), config.OnTrial)
	})
	for _, o := range origins {
		if overridden || caller != "" {
			t.Row("from", o.String())
		}
	}
}
