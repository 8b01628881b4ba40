package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/evidence/search"
	"github.com/gatekeeper/gatekeeper/internal/evidence/timeline"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// tableCalls is how many calls a table has, unless --last says otherwise.
const tableCalls = 100

func (a *app) callsCommand() *cobra.Command {
	var asJSON, asCSV bool
	cmd := &cobra.Command{
		Use: "calls [RUN]", Short: "Search the calls of all runs, newest first", Args: cobra.MaximumNArgs(1),
		Long: "Search the calls of all runs, or of one. A table has the last 100 unless --last is given; JSON and CSV have all that match.\n" +
			"A damaged run is named on stderr, and does not fail the search.",
		Example: "  gatekeeper calls --grep src/auth.go --since 7d\n  gatekeeper calls --project . --verdict deny\n  gatekeeper calls --caller ci --since 1d --csv",
	}
	q := addQueryFlags(cmd, "calls")
	addSearchFlags(cmd, q, "calls")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print an array of JSON")
	cmd.Flags().BoolVar(&asCSV, "csv", false, "print CSV, for a spreadsheet")
	return a.inHistory(cmd, true, func(cmd *cobra.Command, h history, args []string) (err error) {
		format := "table"
		switch {
		case asJSON && asCSV:
			return errors.New("give --json or --csv, but not both")
		case asJSON:
			format = "json"
		case asCSV:
			format = "csv"
		}
		if len(args) > 0 {
			q.Run, err = h.FindRun(cmd.Context(), args[0])
			if errors.Is(err, recorder.ErrNoRun) {
				return fmt.Errorf("%w; to search for a text, give it with --grep", err)
			} else if err != nil {
				return err
			}
		}
		return a.printCalls(cmd.Context(), h, *q, format)
	})
}

func (a *app) printCalls(ctx context.Context, h history, q search.Query, format string) error {
	capped := format == "table" && q.Last == 0
	if capped {
		q.Last = tableCalls
	}
	out := search.NewPrinter(a.stdout, format)
	var named []search.Damaged
	for first := true; ; first = false {
		page, err := h.Calls(ctx, q)
		if err == nil {
			err = out.Print(page.Calls)
		}
		if err != nil {
			return err
		}
		for _, d := range page.Damaged {
			if !slices.Contains(named, d) {
				named = append(named, d)
				a.log.Warn().Msgf("run %q is damaged, so its calls may be missing or changed: %s", d.Run, d.Problem)
			}
		}
		if first {
			a.explainCalls(page, format, capped)
		}
		if page.Next == (search.Place{}) || len(page.Calls) == q.Last {
			return out.Close()
		}
		q.After, q.Last = page.Next, max(q.Last-len(page.Calls), 0)
	}
}

// explainCalls says what the first page does not show.
func (a *app) explainCalls(page *search.CallPage, format string, capped bool) {
	if format == "table" && len(page.Calls) == 0 {
		a.printf("No call matches.\n")
	}
	if capped && page.Next != (search.Place{}) {
		a.log.Info().Msgf("these are the last %d that match; --last N shows more", tableCalls)
	}
	if page.Hashed > 0 {
		a.log.Info().Msgf("%s kept only hashes, in which no text can be found; %s", plain.Count(page.Hashed, "run"), timeline.KeepMore)
	} else if format == "table" && slices.ContainsFunc(page.Calls, func(c search.Call) bool { return c.Hashed }) {
		a.log.Info().Msgf("of some calls only a hash was kept; %s", timeline.KeepMore)
	}
}
