package cli

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// A goAPI lists what a module's importable packages export, as a user's compiler sees it.
// A type goes by its public name wherever it is declared, so it can move behind an alias.
type goAPI struct {
	module string
	names  map[*types.TypeName]*types.TypeName // from a type's declaration to its public name
	hidden map[*types.TypeName]bool            // reachable without a public name, and listed
	lines  []string
}

// apiLines lists the module at root. Of several names for one type, the one that promised declares leads.
func apiLines(t *testing.T, root string, promised []string) []string {
	module, objects := exportedObjects(t, root)
	a := &goAPI{module: module, names: map[*types.TypeName]*types.TypeName{}, hidden: map[*types.TypeName]bool{}}
	declared := func(o types.Object) bool {
		start := a.prefix(o.Pkg()) + o.Name() + " "
		return slices.ContainsFunc(promised, func(line string) bool { return strings.HasPrefix(line, start) && line[len(start)] != '=' })
	}
	for _, o := range objects {
		name, isType := o.(*types.TypeName)
		named, isNamed := types.Unalias(o.Type()).(*types.Named)
		if !isType || !isNamed || !a.owns(named.Obj()) || named.TypeArgs() != nil {
			continue
		}
		if other := a.names[named.Obj()]; other == nil || !declared(other) && (declared(name) || !name.IsAlias()) {
			a.names[named.Obj()] = name
		}
	}
	for _, o := range objects {
		a.object(o)
	}
	return a.lines
}

// exportedObjects reads the compiler's export data, which the build cache holds.
func exportedObjects(t *testing.T, root string) (module string, objects []types.Object) {
	list := func(args ...string) []string {
		cmd := exec.Command("go", append([]string{"list"}, args...)...)
		cmd.Dir, cmd.Stderr = root, os.Stderr
		out, err := cmd.Output()
		if err != nil {
			t.Fatal("go list: ", err)
		}
		return splitLines(string(out))
	}
	public := list("-f", `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`, "./...")
	public = slices.DeleteFunc(public, func(path string) bool { return strings.Contains(path+"/", "/internal/") })
	files := map[string]string{}
	for _, line := range list(append([]string{"-export", "-f", "{{.ImportPath}} {{.Export}}"}, public...)...) {
		path, file, _ := strings.Cut(line, " ")
		files[path] = file
	}
	packages := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(files[path]) })
	for _, path := range public {
		pkg, err := packages.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, name := range pkg.Scope().Names() {
			if token.IsExported(name) {
				objects = append(objects, pkg.Scope().Lookup(name))
			}
		}
	}
	return list("-m")[0], objects
}

func (a *goAPI) owns(o types.Object) bool {
	return o.Pkg() != nil && strings.HasPrefix(o.Pkg().Path()+"/", a.module+"/")
}

// prefix starts the lines of a package, or with nil those of types that have no public name.
func (a *goAPI) prefix(pkg *types.Package) string {
	if pkg == nil {
		return "go internal "
	}
	return "go " + strings.TrimPrefix(pkg.Path(), a.module+"/") + " "
}

func (a *goAPI) add(pkg *types.Package, name, text string) {
	a.lines = append(a.lines, a.prefix(pkg)+name+" "+text)
}

func (a *goAPI) object(o types.Object) {
	pkg := o.Pkg()
	switch o := o.(type) {
	case *types.Const:
		a.add(pkg, o.Name(), "const "+a.text(pkg, o.Type())+" = "+o.Val().ExactString())
	case *types.Var:
		a.add(pkg, o.Name(), "var "+a.text(pkg, o.Type()))
	case *types.Func:
		a.add(pkg, o.Name(), a.text(pkg, o.Type()))
	case *types.TypeName:
		if named, ok := types.Unalias(o.Type()).(*types.Named); ok && a.names[named.Obj()] == o {
			a.members(pkg, o.Name(), named)
		} else {
			a.add(pkg, o.Name(), "= "+a.text(pkg, o.Type()))
		}
	}
}

// members lists a type with its fields and methods. Tags count, as they name JSON members
// and Rego input. An interface is one line, as a new method breaks its implementations.
func (a *goAPI) members(pkg *types.Package, name string, t *types.Named) {
	if s, ok := t.Underlying().(*types.Struct); ok {
		a.add(pkg, name, "struct"+a.typeParams(pkg, t.TypeParams()))
		for i := range s.NumFields() {
			switch field := s.Field(i); {
			case field.Embedded():
				a.add(pkg, name, "embeds "+a.field(pkg, s, i))
			case field.Exported():
				a.add(pkg, name+"."+field.Name(), a.field(pkg, s, i))
			}
		}
	} else {
		a.add(pkg, name, a.text(pkg, t.Underlying())+a.typeParams(pkg, t.TypeParams()))
	}
	onValue := types.NewMethodSet(t)
	for selection := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		switch m := selection.Obj(); {
		case !m.Exported():
		case onValue.Lookup(m.Pkg(), m.Name()) != nil:
			a.add(pkg, name+"."+m.Name(), a.text(pkg, m.Type()))
		default:
			a.add(pkg, "*"+name+"."+m.Name(), a.text(pkg, m.Type()))
		}
	}
}

func (a *goAPI) field(pkg *types.Package, s *types.Struct, i int) string {
	text := a.text(pkg, s.Field(i).Type())
	if tag := s.Tag(i); tag != "" {
		text += " `" + tag + "`"
	}
	return text
}

// text prints a type as seen from pkg, without the names of parameters, which may change.
func (a *goAPI) text(pkg *types.Package, t types.Type) string {
	switch t := t.(type) {
	case *types.Alias:
		if a.owns(t.Obj()) {
			return a.text(pkg, t.Rhs())
		}
		return qualified(pkg, t.Obj()) + a.typeArgs(pkg, t.TypeArgs())
	case *types.Named:
		return a.nameOf(pkg, t.Origin()) + a.typeArgs(pkg, t.TypeArgs())
	case *types.Pointer:
		return "*" + a.text(pkg, t.Elem())
	case *types.Slice:
		return "[]" + a.text(pkg, t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), a.text(pkg, t.Elem()))
	case *types.Map:
		return "map[" + a.text(pkg, t.Key()) + "]" + a.text(pkg, t.Elem())
	case *types.Chan:
		return map[types.ChanDir]string{types.SendRecv: "chan ", types.SendOnly: "chan<- ", types.RecvOnly: "<-chan "}[t.Dir()] + a.text(pkg, t.Elem())
	case *types.Signature:
		return "func" + a.signature(pkg, t)
	case *types.Struct:
		var fields []string
		for i := range t.NumFields() {
			fields = append(fields, t.Field(i).Name()+" "+a.field(pkg, t, i))
		}
		return "struct{" + strings.Join(fields, "; ") + "}"
	case *types.Interface:
		if !t.IsMethodSet() {
			return t.String()
		}
		var methods []string
		for m := range t.Methods() {
			methods = append(methods, m.Name()+a.signature(pkg, m.Signature()))
		}
		return "interface{" + strings.Join(methods, "; ") + "}"
	}
	return t.String()
}

// nameOf also lists a type of the module that has no public name, as users can reach its members.
func (a *goAPI) nameOf(pkg *types.Package, t *types.Named) string {
	declared := t.Obj()
	if public := a.names[declared]; public != nil {
		return qualified(pkg, public)
	}
	if !a.owns(declared) {
		return qualified(pkg, declared)
	}
	if !a.hidden[declared] {
		a.hidden[declared] = true
		a.members(nil, declared.Name(), t)
	}
	return "internal." + declared.Name()
}

func qualified(from *types.Package, name *types.TypeName) string {
	if name.Pkg() == nil || name.Pkg() == from {
		return name.Name()
	}
	return name.Pkg().Name() + "." + name.Name()
}

func (a *goAPI) signature(pkg *types.Package, s *types.Signature) string {
	texts := func(tuple *types.Tuple) (list []string) {
		for v := range tuple.Variables() {
			list = append(list, a.text(pkg, v.Type()))
		}
		return list
	}
	params, results := texts(s.Params()), texts(s.Results())
	if last := len(params) - 1; s.Variadic() {
		params[last] = "..." + strings.TrimPrefix(params[last], "[]")
	}
	text := a.typeParams(pkg, s.TypeParams()) + "(" + strings.Join(params, ", ") + ")"
	if len(results) > 1 {
		return text + " (" + strings.Join(results, ", ") + ")"
	}
	return strings.Join(append([]string{text}, results...), " ")
}

func (a *goAPI) typeParams(pkg *types.Package, list *types.TypeParamList) string {
	var texts []string
	for p := range list.TypeParams() {
		texts = append(texts, p.String()+" "+a.text(pkg, p.Constraint()))
	}
	return bracketed(texts)
}

func (a *goAPI) typeArgs(pkg *types.Package, list *types.TypeList) string {
	var texts []string
	for t := range list.Types() {
		texts = append(texts, a.text(pkg, t))
	}
	return bracketed(texts)
}

func bracketed(texts []string) string {
	if len(texts) == 0 {
		return ""
	}
	return "[" + strings.Join(texts, ", ") + "]"
}

func TestPromisesFollowAliases(t *testing.T) {
	const (
		body  = "type Call struct { Tool string `json:\"tool\"`; Next *Call; D detail }; func (*Call) Run(n int) {}; type detail struct{ Size int }; const Max = 2"
		alias = `package p; import "m/internal/core"; type Call = core.Call; const Max = core.Max`
	)
	list := func(promised []string, files map[string]string) []string {
		root := t.TempDir()
		files["go.mod"] = "module m\ngo 1.26"
		for name, text := range files {
			path := filepath.Join(root, name)
			if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
				t.Fatal(err)
			}
			if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		return apiLines(t, root, promised)
	}
	promised := list(nil, map[string]string{"p/p.go": "package p; " + body})
	changed := strings.NewReplacer(`"tool"`, `"name"`, "n int", "n uint", "Size int", "Size uint", "= 2", "= 3").Replace(body)
	for core, want := range map[string][]string{
		body:    nil,
		changed: {"go p Call.Tool string `json:\"tool\"`", "go internal detail.Size int", "go p *Call.Run func(int)", "go p Max const untyped int = 2"},
	} {
		offered := list(promised, map[string]string{"p/p.go": alias, "a/a.go": alias, "internal/core/core.go": "package core; " + core})
		if gone := without(promised, offered); !slices.Equal(gone, want) {
			t.Errorf("gone: %q, want %q", gone, want)
		}
	}
}
