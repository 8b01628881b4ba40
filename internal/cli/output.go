package cli

import (
	"encoding/json"
	"io"
	"strings"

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
func (a *app) printf(format string, values ...any) { plain.Fprintf(a.stdout, format, values...) }
