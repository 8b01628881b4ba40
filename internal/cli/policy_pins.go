package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/state/pins"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) policyPinsCommand() *cobra.Command {
	var asJSON bool
	cmd := jsonFlag(&cobra.Command{
		Use: "pins", Short: "Show how servers' tools have changed since they were first seen", Args: needArgs(),
		RunE: a.withStore(func(_ *cobra.Command, store *recorder.Store, _ []string) error {
			tools, err := pins.Entries(store.Files())
			if err != nil {
				return err
			}
			if asJSON {
				return writeJSON(a.stdout, tools)
			}
			changed := 0
			for i, t := range tools {
				if i == 0 || tools[i-1].Of != t.Of {
					a.printf("%s: %s pinned for %s\n", t.Server, plain.Count(len(t.Of.Tools), "tool"), t.Upstream)
					if len(t.Of.Tools) >= pins.MaxTools {
						a.printf("  That is the limit: a further tool has no pin, and is not trusted as @read-only.\n")
					}
				}
				if t.Changed {
					changed++
					a.printChange(t)
				} else if t.Invisible != nil {
					a.printf("  %s/%s has invisible characters (%s):\n    %s\n", t.Server, t.Tool, strings.Join(t.Invisible, ", "), string(t.Of.Tools[t.Tool].Pinned.Definition))
				}
			}
			if changed == 0 {
				a.printf("No tool has changed.\n")
			} else {
				a.printf("%s changed. If you trust a change: gatekeeper policy pins accept SERVER/TOOL\n", plain.Count(changed, "tool"))
			}
			return nil
		}),
	}, &asJSON)
	cmd.AddCommand(&cobra.Command{
		Use: "accept SERVER[/TOOL]", Short: "Pin the changed definition of a tool, or of all of a server's", Args: needArgs("SERVER[/TOOL]"),
		RunE: a.withStore(func(_ *cobra.Command, store *recorder.Store, args []string) error {
			tools, err := pins.Entries(store.Files())
			if err != nil {
				return err
			}
			tools = slices.DeleteFunc(tools, func(t pins.Entry) bool { return !t.Changed || args[0] != t.Server && args[0] != t.Server+"/"+t.Tool })
			if len(tools) == 0 {
				return fmt.Errorf("%q names no changed tool; `gatekeeper policy pins` lists them", args[0])
			}
			for _, t := range tools {
				a.printChange(t)
				if err := t.Of.Accept(store.Files(), t.Tool); err != nil {
					return err
				}
			}
			a.printf("Accepted %s.\n", plain.Count(len(tools), "change"))
			return nil
		}),
	})
	return cmd
}

func (a *app) printChange(t pins.Entry) {
	what := "has changed"
	if t.Unreviewed {
		what = "is new"
	}
	if t.Invisible != nil {
		what += ", and has invisible characters (" + strings.Join(t.Invisible, ", ") + ")"
	}
	a.printf("  %s/%s %s:\n", t.Server, t.Tool, what)
	for _, d := range t.Differences {
		a.printf("    %s\n", strings.TrimPrefix(d.Path, "."))
		if d.Before != "" {
			a.printf("      - %s\n", d.Before)
		}
		if d.After != "" {
			a.printf("      + %s\n", d.After)
		}
	}
}
