package plain

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

// A Table prints aligned columns of users' text.
type Table struct{ w *tabwriter.Writer }

// NewTable starts a table, with a heading if one is given.
func NewTable(w io.Writer, heading ...any) Table {
	t := Table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	if len(heading) > 0 {
		t.Row(heading...)
	}
	return t
}

// Row adds a row.
func (t Table) Row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = Line(fmt.Sprint(cell))
	}
	fmt.Fprintln(t.w, strings.TrimRight(strings.Join(texts, "\t"), "\t"))
}

// Flush prints the rows.
func (t Table) Flush() error { return t.w.Flush() }

// Fprintf is like [fmt.Fprintf], but takes the strings among the values for users' text, and keeps each on one line.
func Fprintf(w io.Writer, format string, values ...any) {
	for i, v := range values {
		if text, ok := v.(string); ok {
			values[i] = Line(text)
		}
	}
	fmt.Fprintf(w, format, values...)
}
