package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
)

// jsonFlag adds --json to a command.
func jsonFlag(cmd *cobra.Command, into *bool) *cobra.Command {
	cmd.Flags().BoolVar(into, "json", false, "print JSON")
	return cmd
}

// writeJSON writes indented JSON. What a terminal would obey or hide is written as an escape.
func writeJSON(w io.Writer, v any) error {
	var text strings.Builder
	enc := json.NewEncoder(&text)
	enc.SetEscapeHTML(false)
	enc.SetIndent("", "  ")
	if err := enc.Encode(v); err != nil {
		return err
	}
	_, err := io.WriteString(w, plain.JSON(text.String()))
	return err
}

// printf prints to stdout. Strings among the values are users' text, and stay on one line.
func (a *app) printf(format string, values ...any) {
	for i, v := range values {
		if text, ok := v.(string); ok {
			values[i] = plain.Line(text)
		}
	}
	fmt.Fprintf(a.stdout, format, values...)
}

// A table prints aligned columns of users' text.
type table struct{ w *tabwriter.Writer }

func newTable(w io.Writer, heading ...any) table {
	t := table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	if len(heading) > 0 {
		t.row(heading...)
	}
	return t
}

func (t table) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = plain.Line(fmt.Sprint(cell))
	}
	fmt.Fprintln(t.w, strings.TrimRight(strings.Join(texts, "\t"), "\t"))
}

func (t table) flush() error { return t.w.Flush() }

func count[N int | uint64](n N, noun string) string { return plain.Count(n, noun) }

func some(names []string) string { return plain.Some(names) }
