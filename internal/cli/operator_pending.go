package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/operator"
	"github.com/gatekeeper/gatekeeper/internal/operator/terminal"
)

func (a *app) pendingCommand() *cobra.Command {
	var asJSON, watch bool
	cmd := jsonFlag(&cobra.Command{
		Use: "pending [ID]", Short: "List the calls that wait for an operator", Args: optionalArg("ID"),
		Long: "List the calls that wait for an operator, oldest first. With an ID, or the start of one,\nshow that call with nothing left out.",
	}, &asJSON)
	cmd.Flags().BoolVarP(&watch, "watch", "w", false, "show each call as it comes, and answer it with one key")
	return a.atDesk(cmd, func(ctx context.Context, d desk, args []string) error {
		if watch && (asJSON || len(args) > 0) {
			return errors.New("--watch shows every call, and goes with neither --json nor an ID")
		}
		list, unread := d.Pending(ctx)
		switch {
		case list == nil:
			return unread
		case watch:
			return a.watchPending(cmd, d)
		case len(args) > 0:
			w, err := operator.FindRequest(list, args[0])
			if err != nil {
				return errors.Join(err, unread)
			}
			list, unread = []enforce.Waiting{w}, nil
		}
		if asJSON {
			return errors.Join(writeJSON(a.stdout, list), unread)
		}
		if len(list) == 0 && unread == nil {
			a.printf("No call is waiting.\n")
		}
		for i, w := range list {
			if i > 0 {
				a.printf("\n")
			}
			fmt.Fprint(a.stdout, a.cardStyle().Card(&w, time.Now(), len(args) > 0))
		}
		return unread
	})
}

// cardStyle is plain unless stdout is a terminal.
func (a *app) cardStyle() (style terminal.Style) {
	if f, ok := a.stdout.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		style.Width, _, _ = term.GetSize(int(f.Fd())) // 0 leaves lines whole
		style.Color = os.Getenv("NO_COLOR") == "" && terminalTakesEscapes()
	}
	return style
}

// terminalTakesEscapes goes by the environment. Of Windows consoles, only the newer take them unasked.
func terminalTakesEscapes() bool {
	kind := os.Getenv("TERM") + os.Getenv("WT_SESSION")
	return kind != "" && kind != "dumb"
}

func (a *app) watchPending(cmd *cobra.Command, d desk) error {
	keys, ok := a.stdin.(*os.File)
	if !ok || !term.IsTerminal(int(keys.Fd())) {
		return errors.New("--watch reads keys from a terminal; in a script, use `pending --json` with approve and deny")
	}
	before, err := term.MakeRaw(int(keys.Fd()))
	if err != nil {
		return err
	}
	ctx, stop := interruptible(cmd)
	defer stop()
	if a.cardStyle().Width > 0 && terminalTakesEscapes() { // have pasted text marked as such
		fmt.Fprint(a.stdout, "\x1b[?2004h")
		defer fmt.Fprint(a.stdout, "\x1b[?2004l")
	}
	terminal.Watch(ctx, d, keys, a.stdout, a.cardStyle)
	return term.Restore(int(keys.Fd()), before)
}
