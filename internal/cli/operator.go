package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence/timeline"
	"github.com/gatekeeper/gatekeeper/internal/operator/terminal"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// optionalArg is like needArgs for one argument that may be left out.
func optionalArg(name string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return nil
		}
		return needArgs(name)(cmd, args)
	}
}

func (a *app) approveCommand() *cobra.Command {
	reply := enforce.Reply{Approve: true}
	var period config.Duration
	cmd := &cobra.Command{
		Use: "approve ID", Short: "Let a waiting call run, once", Args: needArgs("ID"),
		Long: "Let a waiting call run, once. The start of its ID is enough.\n\n" +
			"--always and --for also let the run's other calls of that tool through, whatever their\narguments: for a tool that runs commands, that is any command. They override neither a denial\nnor a pack that asks.\n\n" +
			"--remember keeps the narrow rule that `gatekeeper pending` shows, for this project and caller,\nacross runs. --rule gives another in its place.",
	}
	cmd.Flags().StringVar(&reply.Reason, "reason", "", "why, as `TEXT` for the record")
	cmd.Flags().BoolVar(&reply.Always, "always", false, "also approve this tool for the rest of the run")
	textFlag(cmd, &period, "for", "also approve this tool for a `TIME`, such as 10m")
	cmd.Flags().BoolVar(&reply.Remember, "remember", false, "also approve what the request's rule covers in this project, from now on")
	edited := cmd.Flags().StringArray("rule", nil, "remember this `RULE` instead, such as 'Bash(npm test:*)'; can be repeated")
	return a.atDesk(cmd, func(ctx context.Context, d desk, args []string) error {
		reply.Rules, reply.Remember = strings.Join(*edited, "\n"), reply.Remember || len(*edited) > 0
		if len(*edited) > 0 && strings.TrimSpace(reply.Rules) == "" {
			return errors.New("--rule is empty; give a rule, or --remember alone for the one that the request offers")
		}
		if reply.For = time.Duration(period); cmd.Flags().Changed("for") && (reply.Always || reply.For < time.Second) {
			return errors.New("give either --always, or --for with a time of at least 1s")
		}
		return a.answerRequest(ctx, d, args[0], reply)
	})
}

func (a *app) denyCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "deny ID", Short: "Refuse a waiting call", Args: needArgs("ID")}
	reason := cmd.Flags().String("reason", "", "why, as `TEXT` for the record and the agent")
	return a.atDesk(cmd, func(ctx context.Context, d desk, args []string) error {
		return a.answerRequest(ctx, d, args[0], enforce.Reply{Reason: *reason})
	})
}

func (a *app) answerRequest(ctx context.Context, d desk, id string, reply enforce.Reply) error {
	w, err := d.Answer(ctx, id, reply)
	if errors.Is(err, enforce.ErrNoRequest) {
		return fmt.Errorf("%w; it may have been answered or have lapsed, and `gatekeeper pending` lists those that wait", err)
	} else if err == nil {
		fmt.Fprintln(a.stdout, terminal.Outcome(&w, reply))
	}
	return err
}

func (a *app) grantsCommand() *cobra.Command {
	var asJSON bool
	cmd := jsonFlag(&cobra.Command{Use: "grants [RUN]", Short: "List the tools that are approved beyond one call", Args: optionalArg("RUN")}, &asJSON)
	return a.atDesk(cmd, func(ctx context.Context, d desk, args []string) error {
		grants, unread := d.Grants(ctx, append(args, "")[0])
		switch {
		case len(grants) == 0 && unread != nil:
			return unread
		case asJSON:
			return errors.Join(writeJSON(a.stdout, grants), unread)
		case len(grants) == 0:
			a.printf("No tool is approved as a whole. `gatekeeper policy rules` lists remembered answers.\n")
			return nil
		}
		t := plain.NewTable(a.stdout, "GRANT", "TOOL", "RUN", "BY", "LASTS")
		for _, g := range grants {
			lasts := "for the run"
			if !g.Until.IsZero() {
				lasts = fmt.Sprint(time.Until(g.Until).Round(time.Second), " more")
			}
			t.Row(fmt.Sprintf("%.8s", g.ID), g.Name(), g.Run, g.By, lasts)
		}
		return errors.Join(t.Flush(), unread)
	})
}

func (a *app) revokeCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "revoke ID", Short: "End a grant, so that its tool asks again", Args: needArgs("ID")}
	return a.atDesk(cmd, func(ctx context.Context, d desk, args []string) error {
		g, err := d.Revoke(ctx, args[0])
		if err == nil {
			a.printf("Revoked %.8s: %s in run %s.\n", g.ID, g.Name(), g.Run)
		}
		return err
	})
}

func (a *app) haltCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "halt RUN", Short: "Deny every further call of a run, or of a caller"}
	caller := runOrCaller(cmd, "halt the caller `NAME` in place of a RUN: in all its runs, and on all replicas")
	reason := cmd.Flags().String("reason", "", "why, as `TEXT` for the record and the agent")
	return a.atDesk(cmd, func(ctx context.Context, d desk, args []string) error {
		if *caller != "" {
			return a.haltCaller(ctx, d, *caller, *reason)
		}
		s, err := d.Halt(ctx, args[0], *reason)
		if err == nil && s.WasHalted {
			a.printf("Run %s was halted already, so nothing changed.\n", s.Run)
		} else if err == nil {
			a.printf("Halted run %s.\n", s.Run)
		}
		return err
	})
}

func (a *app) resumeCommand() *cobra.Command {
	var calls config.CallLimit
	var cost config.CostLimit
	cmd := &cobra.Command{Use: "resume RUN", Short: "Lift a run's halt, and set its budget"}
	caller := runOrCaller(cmd, "lift the halt of the caller `NAME`, in place of a RUN's")
	reason := cmd.Flags().String("reason", "", "why, as `TEXT` for the record")
	textFlag(cmd, &calls, "max-calls", "the run's new budget of `N` calls in all")
	textFlag(cmd, &cost, "max-cost", "the run's new budget of `DOLLARS` in all")
	return a.atDesk(cmd, func(ctx context.Context, d desk, args []string) error {
		if *caller != "" {
			return a.resumeCaller(ctx, d, *caller)
		}
		for name, limit := range map[string]*uint64{"max-calls": calls.Max, "max-cost": cost.Max} {
			if cmd.Flags().Changed(name) && limit == nil {
				return fmt.Errorf("--%s needs a number here", name)
			}
		}
		budget := recorder.Budget{Calls: calls.Max, CostMicros: cost.Max}
		s, err := d.Resume(ctx, args[0], *reason, budget)
		switch {
		case err != nil:
			return err
		case s.WasHalted:
			a.printf("Resumed run %s.", s.Run)
		case budget != (recorder.Budget{}):
			a.printf("Set the budget of run %s.", s.Run)
		default:
			a.printf("Run %s is not halted, so nothing changed.", s.Run)
		}
		if s.Left != (recorder.Budget{}) {
			a.printf(" It has %s left.", timeline.Budget(s.Left))
		}
		a.printf("\n")
		return nil
	})
}
