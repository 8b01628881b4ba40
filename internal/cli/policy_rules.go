package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/operator"
)

func (a *app) policyRulesCommand() *cobra.Command {
	var asJSON bool
	cmd := jsonFlag(&cobra.Command{Use: "rules", Short: "List the remembered answers, and their use", Args: needArgs()}, &asJSON)
	return a.atDesk(cmd, func(ctx context.Context, d desk, _ []string) error {
		answers, unread := d.Remembered(ctx)
		switch {
		case len(answers) == 0 && unread != nil:
			return unread
		case asJSON:
			return errors.Join(writeJSON(a.stdout, answers), unread)
		case len(answers) == 0:
			a.printf("No answer is remembered. `gatekeeper approve ID --remember` keeps one.\n")
			return nil
		}
		t := plain.NewTable(a.stdout, "ID", "RULE", "USES", "LAST USED", "PROJECT", "CALLER", "BY", "ANSWERS")
		for _, r := range answers {
			last := "never"
			if !r.LastUsed.IsZero() {
				last = r.LastUsed.Local().Format(time.DateTime)
			}
			t.Row(fmt.Sprintf("%.8s", r.ID), r.Rule, r.Uses, last, r.Project, cmp.Or(r.Caller, "-"), r.By, strings.Join(r.Answers, ", "))
		}
		return errors.Join(t.Flush(), unread)
	})
}

func (a *app) policyForgetCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "forget ID", Short: "End a remembered answer, so that its calls ask again", Args: needArgs("ID")}
	return a.atDesk(cmd, func(ctx context.Context, d desk, args []string) error {
		r, err := d.Forget(ctx, args[0])
		if errors.Is(err, operator.ErrNoAnswer) {
			return fmt.Errorf("%w; `gatekeeper policy rules` lists them", err)
		} else if err == nil {
			a.printf("Forgot %.8s: %s in %s.\n", r.ID, r.Rule, r.Project)
		}
		return err
	})
}

func (a *app) policyImportCommand() *cobra.Command {
	var out string
	cmd := &cobra.Command{
		Use: "import AGENT", Short: "Print an agent's own permissions as a config", Args: needArgs("AGENT"),
		Long: "Print an agent's own permissions, the user's and this project's, as a config. What cannot be\ncarried over is named in it. The agent's settings stay as they are.",
		RunE: func(_ *cobra.Command, args []string) error {
			project, err := os.Getwd()
			if err != nil {
				return err
			}
			imported, err := agent.Import(args[0], project)
			if err != nil {
				return err
			}
			for _, left := range imported.Left {
				a.log.Warn().Msg("not carried over: " + plain.Line(left))
			}
			return a.createFile(out, imported.YAML())
		},
	}
	cmd.Flags().StringVarP(&out, "out", "o", "-", "write the config to a new `FILE`")
	return cmd
}
