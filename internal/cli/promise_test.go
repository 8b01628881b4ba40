package cli

import (
	"flag"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/gatekeeper/gatekeeper/internal/config"
)

var promise = flag.Bool("promise", false, "add what is new to "+promisedFile)

const promisedFile = "testdata/promised.txt"

// TestPromises keeps the commands, flags, config keys and Go API that users' programs may rely on.
func TestPromises(t *testing.T) {
	text, err := os.ReadFile(promisedFile)
	if err != nil {
		t.Fatal(err)
	}
	promised := splitLines(string(text))
	offered := slices.Concat(commandLines(allCommands()), keyLines("config ", reflect.TypeFor[config.File]()), apiLines(t, "../..", promised))
	for _, line := range without(promised, offered) {
		t.Errorf("promised, but gone or changed: %s", line)
	}
	if *promise {
		all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(promised, offered))))
		if err := os.WriteFile(promisedFile, []byte(strings.Join(all, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
		return
	}
	for _, line := range without(offered, promised) {
		t.Errorf("new, and kept for good once released; if that is meant, run this test with -promise: %s", line)
	}
}

func splitLines(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == '\r' || r == '\n' })
}

func without(lines, others []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
}

func allCommands() *cobra.Command {
	a := &app{}
	root := a.bareRoot()
	a.addCommands(root)
	return root
}

func commandLines(cmd *cobra.Command) []string {
	if cmd.Hidden {
		return nil
	}
	lines := []string{"command " + cmd.CommandPath()}
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		lines = append(lines, lines[0]+" --"+f.Name)
		if f.Shorthand != "" {
			lines = append(lines, lines[0]+" -"+f.Shorthand)
		}
	})
	for _, child := range cmd.Commands() {
		lines = append(lines, commandLines(child)...)
	}
	return lines
}

func keyLines(prefix string, t reflect.Type) (lines []string) {
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice:
		return keyLines(prefix, t.Elem())
	case reflect.Map:
		return keyLines(prefix+"*.", t.Elem())
	case reflect.Struct:
		for f := range t.Fields() {
			if key := f.Tag.Get("yaml"); key != "" {
				lines = append(append(lines, prefix+key), keyLines(prefix+key+".", f.Type)...)
			} else if f.Anonymous {
				lines = append(lines, keyLines(prefix, f.Type)...)
			}
		}
	}
	return lines
}
