package cli

import (
	"flag"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path/filepath"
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
	offered := slices.Concat(commandLines((&app{}).rootCommand()), keyLines("config ", reflect.TypeFor[config.File]()), apiLines(t, "../.."))
	text, err := os.ReadFile(promisedFile)
	if err != nil {
		t.Fatal(err)
	}
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\r' || r == '\n' })
	for _, line := range promised {
		if !slices.Contains(offered, line) {
			t.Errorf("promised, but gone or changed: %s", line)
		}
	}
	if *promise {
		all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(promised, offered))))
		if err := os.WriteFile(promisedFile, []byte(strings.Join(all, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
		return
	}
	for _, line := range offered {
		if !slices.Contains(promised, line) {
			t.Errorf("new, and kept for good once released; if that is meant, run this test with -promise: %s", line)
		}
	}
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

// apiLines lists what the importable packages export. Tags are part of it, as they name JSON members and Rego input.
func apiLines(t *testing.T, root string) (lines []string) {
	err := fs.WalkDir(os.DirFS(root), ".", func(path string, e fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case e.IsDir() && (slices.Contains([]string{"internal", "testdata", "e2e"}, e.Name()) || len(path) > 1 && e.Name()[0] == '.'):
			return fs.SkipDir
		case !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(root, path), nil, parser.SkipObjectResolution)
		if err != nil || file.Name.Name == "main" || !ast.FileExports(file) {
			return err
		}
		for _, decl := range file.Decls {
			for _, line := range declLines(decl) {
				lines = append(lines, "go "+filepath.ToSlash(filepath.Dir(path))+" "+line)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return lines
}

func declLines(decl ast.Decl) (lines []string) {
	if f, ok := decl.(*ast.FuncDecl); ok {
		name := f.Name.Name
		if f.Recv != nil {
			name = types.ExprString(f.Recv.List[0].Type) + "." + name
		}
		if !ast.IsExported(strings.TrimPrefix(name, "*")) {
			return nil
		}
		return []string{name + " " + typeText(f.Type)}
	}
	for _, spec := range decl.(*ast.GenDecl).Specs {
		switch spec := spec.(type) {
		case *ast.ValueSpec:
			for _, name := range spec.Names {
				lines = append(lines, name.Name+" "+decl.(*ast.GenDecl).Tok.String())
			}
		case *ast.TypeSpec:
			lines = append(lines, typeLines(spec)...)
		}
	}
	return lines
}

func typeLines(spec *ast.TypeSpec) []string {
	s, ok := spec.Type.(*ast.StructType)
	if !ok {
		return []string{spec.Name.Name + " " + typeText(spec.Type)}
	}
	lines := []string{spec.Name.Name + " struct"}
	for _, field := range s.Fields.List {
		text := typeText(field.Type)
		if field.Tag != nil {
			text += " " + field.Tag.Value
		}
		if len(field.Names) == 0 {
			lines = append(lines, fmt.Sprintf("%s embeds %s", spec.Name, text))
		}
		for _, name := range field.Names {
			lines = append(lines, fmt.Sprintf("%s.%s %s", spec.Name, name, text))
		}
	}
	return lines
}

// typeText prints a type without the names of parameters, which may change.
func typeText(expr ast.Expr) string {
	ast.Inspect(expr, func(node ast.Node) bool {
		f, ok := node.(*ast.FuncType)
		if !ok {
			return true
		}
		for _, list := range []*ast.FieldList{f.Params, f.Results} {
			if list == nil {
				continue
			}
			var unnamed []*ast.Field
			for _, field := range list.List {
				unnamed = append(unnamed, slices.Repeat([]*ast.Field{{Type: field.Type}}, max(len(field.Names), 1))...)
			}
			list.List = unnamed
		}
		return true
	})
	return types.ExprString(expr)
}
