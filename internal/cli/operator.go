package cli

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/canon"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/plain"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) operatorCommands() []*cobra.Command {
	return []*cobra.Command{a.pendingCommand(), a.answerCommand(true), a.answerCommand(false), a.haltCommand(), a.resumeCommand()}
}

// localOperator is the person at this machine's terminal.
func localOperator(store *recorder.Store) enforce.Operator {
	name := fmt.Sprint("uid ", os.Getuid())
	if u, err := user.Current(); err == nil {
		name = u.Username
	}
	return enforce.Operator{Store: store, Name: name, Via: "cli"}
}

func (a *app) pendingCommand() *cobra.Command {
	var asJSON bool
	return jsonFlag(&cobra.Command{
		Use: "pending", Short: "List the calls that wait for an operator", Args: needArgs(),
		RunE: a.withStore(func(_ *cobra.Command, store *recorder.Store, _ []string) error {
			list, err := localOperator(store).Pending()
			if asJSON {
				return errors.Join(writeJSON(a.stdout, list), err)
			}
			if len(list) == 0 && err == nil {
				a.printf("No call is waiting.\n")
			}
			for _, w := range list {
				a.printf("%.8s  %s  run %s, %s left\n", w.ID, w.Name(), w.Run, w.Expires.Sub(store.Now()).Round(time.Second))
				fmt.Fprintf(a.stdout, "    %s\n", plain.Clip(string(canon.JSON(w.Args)), 2000))
			}
			return err
		}),
	}, &asJSON)
}

func (a *app) answerCommand(approve bool) *cobra.Command {
	reply := enforce.Reply{Approve: approve}
	cmd := &cobra.Command{Use: "deny ID", Short: "Refuse a waiting call", Args: needArgs("ID")}
	verb := "Denied"
	if approve {
		cmd.Use, cmd.Short, verb = "approve ID", "Let a waiting call run, once", "Approved"
	}
	cmd.Flags().StringVar(&reply.Reason, "reason", "", "why, as `TEXT` for the record; the agent gets a denial's")
	cmd.RunE = a.withStore(func(_ *cobra.Command, store *recorder.Store, args []string) error {
		w, err := localOperator(store).Answer(args[0], reply)
		if err != nil {
			return err
		}
		a.printf("%s %.8s: %s in run %s.\n", verb, w.ID, w.Name(), w.Run)
		return nil
	})
	return cmd
}

func (a *app) haltCommand() *cobra.Command {
	var reason string
	cmd := &cobra.Command{
		Use: "halt RUN", Short: "Deny every further call of a run", Args: needArgs("RUN"),
		RunE: a.withStore(func(_ *cobra.Command, store *recorder.Store, args []string) error {
			run, err := findRun(store, args[0])
			if err == nil {
				err = localOperator(store).Halt(run, reason)
			}
			if err == nil {
				a.printf("Halted run %s.\n", run)
			}
			return err
		}),
	}
	cmd.Flags().StringVar(&reason, "reason", "", "why, as `TEXT` for the record and the agent")
	return cmd
}

func (a *app) resumeCommand() *cobra.Command {
	var reason string
	var calls config.CallLimit
	var cost config.CostLimit
	cmd := &cobra.Command{
		Use: "resume RUN", Short: "Lift a run's halt, or raise its budget", Args: needArgs("RUN"),
		RunE: a.withStore(func(cmd *cobra.Command, store *recorder.Store, args []string) error {
			for name, limit := range map[string]*uint64{"max-calls": calls.Max, "max-cost": cost.Max} {
				if cmd.Flags().Changed(name) && limit == nil {
					return fmt.Errorf("--%s needs a number here", name)
				}
			}
			run, err := findRun(store, args[0])
			if err == nil {
				err = localOperator(store).Resume(run, strings.TrimSpace(reason), recorder.Budget{Calls: calls.Max, CostMicros: cost.Max})
			}
			if err == nil {
				a.printf("Resumed run %s.\n", run)
			}
			return err
		}),
	}
	cmd.Flags().StringVar(&reason, "reason", "", "why, as `TEXT` for the record")
	textFlag(cmd, &calls, "max-calls", "the run's new budget of `N` calls in all")
	textFlag(cmd, &cost, "max-cost", "the run's new budget of `DOLLARS` in all")
	return cmd
}
