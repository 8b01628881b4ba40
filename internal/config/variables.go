package config

import (
	"reflect"
	"slices"
)

// Variables returns the names in the config's ${NAME}s, sorted.
func (f *File) Variables() []string {
	return f.variablesIn(reflect.TypeFor[Secret](), reflect.TypeFor[Template]())
}

func (f *File) variablesIn(types ...reflect.Type) (names []string) {
	eachString(reflect.ValueOf(f).Elem(), func(v reflect.Value) {
		if slices.Contains(types, v.Type()) {
			Template(v.String()).replace(func(name string) string { names = append(names, name); return "" })
		}
	})
	slices.Sort(names)
	return slices.Compact(names)
}

func eachString(v reflect.Value, visit func(reflect.Value)) {
	switch v.Kind() {
	case reflect.String:
		visit(v)
	case reflect.Pointer:
		eachString(v.Elem(), visit)
	case reflect.Struct:
		for _, field := range v.Fields() {
			eachString(field, visit)
		}
	case reflect.Map, reflect.Slice:
		for _, item := range v.Seq2() {
			eachString(item, visit)
		}
	}
}
