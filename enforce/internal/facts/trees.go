package facts

import (
	"cmp"
	"slices"
	"strings"
)

// find's output is a pattern for each starting point, such as "src/…/*.go".
func (c *call) find() string {
	args := c.args
	for in(head(args), "-H -L -P -E -x -O1 -O2 -O3") {
		args = args[1:]
	}
	n := slices.IndexFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "-") || arg == "(" || arg == "!" })
	if n < 0 {
		n = len(args)
	}
	roots, tests := args[:n], args[n:]
	if n == 0 {
		roots = []string{"."}
	}
	c.files(roots, listing().deep(true))

	var names []string
	var commands [][]string
	filtered, deletes := false, false
	for i := 0; i < len(tests); i++ {
		switch test, value := tests[i], head(tests[i+1:]); {
		case in(test, "-exec -execdir -ok -okdir"):
			end := slices.IndexFunc(tests[i:], func(arg string) bool { return arg == ";" || arg == "+" })
			if end < 0 {
				end = len(tests) - i
			}
			commands = append(commands, tests[i+1:i+end])
			i += end
		case test == "-delete":
			deletes = true
		case in(test, "-fprint -fprint0 -fprintf -fls"):
			c.file(value, overwriting())
		case in(test, "-name -iname"):
			if filtered = true; (i == 0 || !in(tests[i-1], "! -not")) && head(tests[min(i+2, len(tests)):]) != "-prune" {
				names = append(names, "/"+value)
			}
			i++
		case strings.HasPrefix(test, "-") && !in(test, "-type -mindepth -depth -xdev -print -print0"), test == "-type" && value != "f":
			filtered = true
		}
	}
	if len(names) == 0 {
		if names = []string{"/*"}; filtered {
			names = []string{""}
		}
	}
	var found []string
	for _, root := range roots {
		for _, name := range names {
			if c.spend(1, len(root)+len(name)) {
				found = append(found, join(root, hole)+name)
			}
		}
		// With no test, it takes in whatever home or project lies below.
		if resolved := c.resolve(absolute(c.dir(), root), true); !filtered && (covers(resolved, c.home) || covers(resolved, c.workspace) && !samePath(resolved, c.workspace)) {
			found = append(found, root)
		}
	}
	if deletes {
		c.files(found, deleting().deep(true))
	}
	for _, argv := range commands {
		for _, file := range found {
			c.start(c.substitute(argv, "{}", file))
		}
	}
	return strings.Join(found, "\n") + "\n"
}

func (c *call) fd() string {
	args, command := c.args, []string(nil)
	if i := slices.IndexFunc(args, func(arg string) bool { return in(arg, "-x -X --exec --exec-batch") }); i >= 0 {
		args, command = args[:i], args[i+1:]
	}
	roots := tail(parseOptions(args, c.entry.Values).operands)
	if len(roots) == 0 {
		roots = []string{"."}
	}
	if len(command) > 0 && !slices.Contains(command, "{}") {
		command = append(slices.Clip(command), "{}")
	}
	var out strings.Builder
	for _, root := range roots {
		c.file(root, listing().deep(true))
		c.start(c.substitute(command, "{}", join(root, hole)))
		out.WriteString(join(root, hole) + "\n")
	}
	return out.String()
}

func (c *call) tar() string {
	args := slices.Clone(c.args)
	if first := head(args); first != "" && first[0] != '-' { // the old style: tar cfz NAME
		if args[0] = "-" + first; strings.Contains(first, "f") {
			args[0] = "-" + strings.ReplaceAll(first, "f", "") + "f"
		}
	}
	o := parseOptions(args, c.entry.Values)
	archive, dir := o.value("-f --file"), cmp.Or(o.value("-C --directory"), ".")
	if !o.has("-c -r -u --create --append --update") {
		text := c.stdin
		if archive != "" {
			text = c.input([]string{archive}, reading())
		}
		if o.has("-x --extract --get") && !o.has("-O --to-stdout") {
			c.file(dir, editing().deep(true))
		}
		return derived(text)
	}
	c.files([]string{archive}, overwriting())
	for _, member := range o.operands {
		if dir != "." {
			member = absolute(dir, member)
		}
		if c.file(member, reading().deep(true)); o.has("--remove-files") {
			c.file(member, deleting().deep(true))
		}
	}
	return hole
}

func (c *call) zip() string {
	args := c.args
	if i := slices.IndexFunc(args, func(arg string) bool { return in(arg, "-x --exclude") }); i >= 0 {
		args = args[:i]
	}
	o := parseOptions(args, c.entry.Values)
	operands := o.operands
	if c.program != "zip" {
		if !in(head(operands), "a u") {
			c.unknown(args)
			return ""
		}
		operands = operands[1:]
	}
	c.files([]string{head(operands)}, editing())
	if c.files(tail(operands), reading().deep(true)); c.program == "zip" && o.has("-m --move") {
		c.files(tail(operands), deleting().deep(true))
	}
	return ""
}
