package facts

import (
	"slices"
	"strings"
)

// options is a command line, read as getopt would.
type options struct {
	flags    []flag
	operands []string
}

type flag struct{ name, value string }

// parseOptions reads flags anywhere among args. valued lists those that take a value.
func parseOptions(args []string, valued string) options { return scanOptions(args, valued, false) }

// leadingOptions reads flags up to the first operand, as programs that run another do.
func leadingOptions(args []string, valued string) options { return scanOptions(args, valued, true) }

func scanOptions(args []string, valued string, leading bool) (o options) {
	for i := 0; i < len(args); i++ {
		arg := args[i]
		next := func() string {
			if i++; i < len(args) {
				return args[i]
			}
			return ""
		}
		switch name, value, attached := strings.Cut(arg, "="); {
		case arg == "--":
			o.operands = append(o.operands, args[i+1:]...)
			return o
		case len(arg) < 2 || arg[0] != '-':
			if leading {
				o.operands = args[i:]
				return o
			}
			o.operands = append(o.operands, arg)
		case arg[1] == '-' || len(name) > 2 && in(name, valued):
			if !attached && in(name, valued) {
				value = next()
			}
			o.flags = append(o.flags, flag{name, value})
		default:
			var seen [256]bool // so that a long word makes few flags
			for j := 1; j < len(arg); j++ {
				if seen[arg[j]] {
					continue
				}
				seen[arg[j]] = true
				f := flag{name: "-" + arg[j:j+1]}
				if in(f.name, valued) {
					if f.value, j = arg[j+1:], len(arg); f.value == "" {
						f.value = next()
					}
				}
				o.flags = append(o.flags, f)
			}
		}
	}
	return o
}

// is reports whether a flag is among names. A long one may be cut short.
func (f flag) is(names string) bool {
	return in(f.name, names) || len(f.name) >= len("--abc") && strings.Contains(" "+names, " "+f.name)
}

func (o options) has(names string) bool {
	return slices.ContainsFunc(o.flags, func(f flag) bool { return f.is(names) })
}

func (o options) values(names string) (values []string) {
	for _, f := range o.flags {
		if in(f.name, names) {
			values = append(values, f.value)
		}
	}
	return values
}

// value returns the last value of a flag, or "".
func (o options) value(names string) string {
	values := o.values(names)
	if len(values) == 0 {
		return ""
	}
	return values[len(values)-1]
}

func head(list []string) string {
	if len(list) == 0 {
		return ""
	}
	return list[0]
}

func tail(list []string) []string { return list[min(1, len(list)):] }
