package cli

import (
	"slices"
	"strings"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/rego"
)

// addCompletion adds the completion command, and offers runs and packs wherever a command takes them.
func (a *app) addCompletion(root *cobra.Command) {
	var visit func(cmd *cobra.Command)
	visit = func(cmd *cobra.Command) {
		if strings.Contains(cmd.Use, "TARGET") { // a run or a file
			cmd.ValidArgsFunction = a.completeRuns(cobra.ShellCompDirectiveDefault)
		} else if strings.Contains(cmd.Use, "RUN") && !strings.Contains(cmd.Use, "POLICY") {
			cmd.ValidArgsFunction = a.completeRuns(cobra.ShellCompDirectiveNoFileComp)
		}
		_ = cmd.RegisterFlagCompletionFunc("pack", completePacks) // fails where there is no such flag
		for _, child := range cmd.Commands() {
			visit(child)
		}
	}
	visit(root)
	root.InitDefaultCompletionCmd()
	if cmd, _, err := root.Find([]string{"completion"}); err == nil { // cobra's prints its help for an unknown shell
		cmd.Args, cmd.SuggestionsMinimumDistance, cmd.RunE = nil, 2, refuseUnknown
	}
}

func (a *app) completeRuns(files cobra.ShellCompDirective) cobra.CompletionFunc {
	return func(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
		_, store, err := a.openStore()
		if err != nil {
			return nil, files
		}
		defer store.Close()
		runs, _ := store.Runs() // the command itself will report it
		return slices.DeleteFunc(runs, func(run string) bool { return !strings.HasPrefix(run, typed) || !isShellWord(run) }), files
	}
}

// isShellWord reports whether no shell would expand a word. Agents name runs,
// and some shells evaluate what completion gives them.
func isShellWord(word string) bool {
	return !strings.HasPrefix(word, "-") && !strings.ContainsFunc(word, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-_.:", r)
	})
}

func completePacks(_ *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return slices.DeleteFunc(rego.BuiltIn(), func(name string) bool { return !strings.HasPrefix(name, typed) }), cobra.ShellCompDirectiveDefault
}
