package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// An Origin says where a part of a policy comes from.
type Origin struct {
	Key     string   `json:"key"`
	Entries []string `json:"entries,omitempty"` // of a list of names or packs, or a keyword
	// From is "default", "config", "server NAME", "group NAME", "caller NAME", "flags" or "required".
	From string `json:"from"`
	Line int    `json:"line,omitempty"` // in the config
	// Replaced is set if a later override has taken its place, so that it does not count.
	Replaced bool `json:"replaced,omitempty"`
}

// OnTrial follows the entry of a pack with shadow set.
const OnTrial = " (on trial)"

// String words an origin for a person.
func (o Origin) String() string {
	text := o.From
	if o.Line > 0 {
		text += fmt.Sprint(", line ", o.Line)
	}
	text += ": " + strings.TrimSpace(o.Key+" "+strings.Join(o.Entries, ", "))
	if o.Replaced {
		text += " (replaced)"
	}
	return text
}

// Origins returns each key that is given for a scope, in the order in which they are laid over one another.
func (f *File) Origins(scope Scope, flags Rules) (origins []Origin) {
	for _, s := range f.stacks(scope, flags) {
		for _, o := range f.originsIn(s) {
			i := slices.IndexFunc(origins, func(other Origin) bool { return other.Key == o.Key && other.From == o.From })
			if i < 0 {
				origins = append(origins, o)
			} else if !o.Replaced { // another group has kept it
				origins[i].Replaced = false
			}
		}
	}
	if key := "servers." + scope.Server + ".groups"; !f.Admits(scope.Server, scope.groups()) {
		origins = append(origins, Origin{Key: "deny", Entries: []string{"*"}, From: "server " + scope.Server + ", which is limited to other groups", Line: f.Source.Line(key)})
	}
	return append(origins, f.given("required", "required.", "", reflect.ValueOf(f.Required))...)
}

func (f *File) originsIn(s stack) (origins []Origin) {
	if f.Packs == nil {
		origins = []Origin{{Key: "packs", Entries: []string{"baseline"}, From: "default"}}
	}
	for _, o := range s.overrides {
		prefix := ""
		if kind, name, named := strings.Cut(o.from, " "); named {
			prefix = kind + "s." + name + ".policy."
		}
		for _, next := range f.given(o.from, prefix, "", reflect.ValueOf(o.rules)) {
			for i := range origins {
				if origins[i].Key == next.Key && !slices.Contains([]string{"deny", "ask", "rates", "approval.by_others"}, next.Key) {
					origins[i].Replaced = true
				}
			}
			origins = append(origins, next)
		}
	}
	return origins
}

// given returns an origin for each field of some rules that is set. They stand at prefix in the file.
func (f *File) given(from, prefix, parent string, rules reflect.Value) (origins []Origin) {
	for field, v := range rules.Fields() {
		o := Origin{Key: parent + field.Tag.Get("yaml"), From: from}
		if v.IsZero() {
			continue
		}
		if v.Kind() == reflect.Struct {
			origins = append(origins, f.given(from, prefix, o.Key+".", v)...)
			continue
		}
		if from != "flags" && f.Source != nil {
			o.Line = f.Source.Line(prefix + o.Key)
		}
		o.Entries = entriesOf(v)
		origins = append(origins, o)
	}
	return origins
}

func entriesOf(v reflect.Value) (entries []string) {
	if v.Kind() == reflect.String {
		return []string{v.String()}
	}
	switch list := v.Interface().(type) {
	case []string:
		return list
	case []Pack:
		for _, pack := range list {
			if pack.Shadow {
				pack.Use += OnTrial
			}
			entries = append(entries, pack.Use)
		}
	}
	return entries
}
