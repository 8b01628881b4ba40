package rules

import (
	"path"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
)

const maxArgumentDepth = 32 // below which a value counts as its JSON text

// An argument is one value in a call's arguments. Each in a list has the list's key.
type argument struct {
	key, value string // the key has dots between the names of nested objects
	opaque     bool   // an object, an empty list, or too deep
}

type arguments []argument

func argumentsOf(text []byte) (args arguments) {
	if c := jsonwalk.New(text); c.Kind() == '{' {
		c.Object(func(key string) { args.collect(c, key, 0) })
	}
	return args
}

func (args *arguments) collect(c *jsonwalk.Cursor, key string, depth int) {
	switch kind, before := c.Kind(), len(*args); {
	case kind == '{' && depth < maxArgumentDepth:
		*args = append(*args, argument{key: key, opaque: true})
		c.Object(func(name string) { args.collect(c, key[:min(len(key), maxPattern)]+"."+name, depth+1) })
	case kind == '[' && depth < maxArgumentDepth:
		c.Array(func() { args.collect(c, key, depth+1) })
		if len(*args) == before {
			*args = append(*args, argument{key: key, opaque: true})
		}
	case kind == '"':
		*args = append(*args, argument{key: key, value: jsonwalk.Unquote(c.Raw())})
	default:
		*args = append(*args, argument{key: key, value: string(c.Raw()), opaque: kind == '{' || kind == '['})
	}
}

func (args arguments) texts() (texts []string) {
	for _, a := range args {
		texts = append(texts, a.value)
	}
	return texts
}

// stoppedBy reports whether any value of the rule's key matches, however a server might tidy it.
func (args arguments) stoppedBy(r *Rule) bool {
	pattern := glob(fold(string(r.value)))
	return slices.ContainsFunc(args, func(a argument) bool {
		if !strings.EqualFold(a.key, r.key) {
			return false
		}
		value := fold(strings.TrimSpace(a.value))
		return pattern.matches(value) || pattern.matches(path.Clean(value))
	})
}

// permittedBy reports whether the rule's key is given, and all its values match.
// A wildcard stands for no way out of a folder, and for no further command.
func (args arguments) permittedBy(r *Rule, runsCommands bool) (given bool) {
	for _, a := range args {
		if !strings.EqualFold(a.key, r.key) {
			continue
		}
		climbs := slices.Contains(strings.FieldsFunc(a.value, func(c rune) bool { return c == '/' || c == '\\' }), "..")
		escapes := climbs || runsCommands && strings.ContainsAny(a.value, ";&|<>()$`\n\r")
		if a.opaque || a.key != r.key || !r.value.matches(a.value) || r.value.wild() && escapes {
			return false
		}
		given = true
	}
	return given
}
