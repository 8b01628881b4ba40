package facts

import (
	"cmp"
	"path"
	"slices"
	"strconv"
	"strings"
)

func (c *call) xargs() (out string) {
	o := c.options
	input, argv := c.stdin, o.operands
	if file := o.value("-a --arg-file"); file != "" {
		input = c.contents(c.file(file, reading()), c.stdin)
	}
	marker := o.value("-I -J --replace")
	if marker == "" && o.has("-i --replace") {
		marker = "{}"
	}
	if len(argv) == 0 {
		return input
	}
	child := c.startedBy(c.program)
	byLine := marker != "" || o.has("-0 -d --null --delimiter")
	items := strings.FieldsFunc(cmp.Or(input, hole), func(r rune) bool { return r == '\n' || r == 0 || !byLine && (r == ' ' || r == '\t') })
	if marker == "" {
		return child.run(slices.Concat(argv, items), "")
	}
	for _, item := range items {
		out = c.concat(out, child.run(c.substitute(argv, marker, item), ""))
	}
	return out
}

func (c *call) substitute(argv []string, marker, value string) []string {
	filled := make([]string, 0, len(argv))
	for _, arg := range argv {
		if !c.spend(1, strings.Count(arg, marker)*len(value)) {
			return nil
		}
		filled = append(filled, strings.ReplaceAll(arg, marker, value))
	}
	return filled
}

// parallelJobs interprets GNU parallel, and the programs that are used like it.
// A flag that its entry does not list is read both with a value and without.
func (c *call) parallelJobs() (out string) {
	args := c.args
	if c.program == "parset" {
		args = tail(args) // the variable to set
	}
	for valued := c.entry.Values; c.spend(len(args), 0); {
		o := leadingOptions(args, valued)
		out = c.concat(out, c.runJobs(args, o))
		if len(o.flags) == 0 {
			break
		}
		last := o.flags[len(o.flags)-1].name
		if in(last, valued) || in(last, c.entry.With["switches"]) || strings.Contains(last, " ") {
			break
		}
		valued += " " + last
	}
	return out
}

func (c *call) runJobs(args []string, o options) (out string) {
	c.files(o.values("--joblog --jl --results --res"), editing())
	child := c.startedBy(c.program)
	if dir := o.value("--wd --workdir --work-dir"); dir != "" {
		child.chdir(dir)
	}
	for _, text := range o.values("--ssh --limit") {
		child.script(text, "")
	}
	command, sources := c.jobSources(o)
	if i := slices.Index(args, "--"); i >= 0 && len(sources) == 0 && c.program == "parallel" {
		// The parallel of moreutils has its inputs after "--". GNU's would pass them on, so both are judged.
		before := leadingOptions(args[:i], c.entry.Values).operands
		for _, input := range args[i+1:] {
			child.job(before, []string{input}, "{}")
		}
	}
	if c.program == "sem" || o.has("--pipe --pipepart --semaphore") {
		return child.script(strings.Join(command, " "), c.stdin)
	}
	if len(sources) == 0 {
		sources = [][]string{inputLines(c.stdin)}
	}
	for _, inputs := range c.jobInputs(o, sources) {
		out = c.concat(out, child.job(command, inputs, cmp.Or(o.value("-I -i --replace"), "{}")))
	}
	return out
}

func inputLines(text string) []string {
	return strings.FieldsFunc(cmp.Or(text, hole), func(r rune) bool { return r == '\n' || r == 0 })
}

// jobSources separates the command from the lists that follow ":::", or are in the files after "::::".
func (c *call) jobSources(o options) (command []string, sources [][]string) {
	fromFile := func(file string) { sources = append(sources, inputLines(c.input([]string{file}, reading()))) }
	for _, file := range o.values("-a --arg-file") {
		fromFile(file)
	}
	words, files := cmp.Or(o.value("--arg-sep"), ":::"), cmp.Or(o.value("--arg-file-sep"), "::::")
	after := ""
	for _, arg := range o.operands {
		switch separator := strings.TrimSuffix(arg, "+"); {
		case separator == words:
			after, sources = words, append(sources, nil)
		case separator == files:
			after = files
		case after == words:
			sources[len(sources)-1] = append(sources[len(sources)-1], arg)
		case after == files:
			fromFile(arg)
		default:
			command = append(command, arg)
		}
	}
	return command, sources
}

// jobInputs returns the inputs of each job: every combination of the sources.
func (c *call) jobInputs(o options, sources [][]string) [][]string {
	jobs := [][]string{nil}
	for _, source := range sources {
		if len(source) == 0 {
			continue
		}
		if !c.spend(len(jobs)*len(source), 0) {
			return nil
		}
		var next [][]string
		for _, job := range jobs {
			for _, input := range source {
				columns := []string{input}
				if separator := o.value("-C --colsep --col-sep"); separator != "" {
					columns = strings.Split(input, unescapeC(separator))
				}
				next = append(next, slices.Concat(job, columns))
			}
		}
		jobs = next
	}
	n, _ := strconv.Atoi(o.value("-n -N -L --max-args --max-replace-args")) // without one, a job has one of each source
	switch {
	case n > 1:
		return slices.Collect(slices.Chunk(slices.Concat(jobs...), n))
	case o.has("-X -m --xargs"):
		return [][]string{slices.Concat(jobs...)}
	}
	return jobs
}

// job runs a command with its placeholders filled in, or else with the inputs after it.
func (sh *shell) job(command, inputs []string, marker string) string {
	line := strings.ReplaceAll(strings.Join(command, " "), marker, "{}")
	asIs := func(s string) string { return s }
	quote := shellQuote
	if line == "" || line[0] == '{' { // the input is the command
		quote = asIs
	}
	text, placed := sh.fill(line, inputs, quote)
	if !placed {
		text, _ = sh.fill(line+" {}", inputs, quote)
	}
	// With --quote, and in moreutils, the words stay apart, as in: parallel sh -c 'rm {}'
	if len(command) > 1 && !strings.Contains(command[0], " ") && strings.Count(line, " ") >= len(command) {
		argv := make([]string, len(command))
		for i, word := range command {
			argv[i], _ = sh.fill(strings.ReplaceAll(word, marker, "{}"), inputs, asIs)
		}
		if !placed {
			argv = append(argv, inputs...)
		}
		sh.sub().run(argv, "")
	}
	return sh.sub().script(text, "")
}

func shellQuote(s string) string {
	if !strings.ContainsAny(s, " \t\n'\"\\$`;&|<>(){}#~") {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}

// fill replaces the placeholders in text, and reports whether there were any.
func (sh *shell) fill(text string, inputs []string, quote func(string) string) (filled string, placed bool) {
	var b strings.Builder
	for {
		before, rest, _ := strings.Cut(text, "{")
		name, after, closed := strings.Cut(rest, "}")
		if !closed || !sh.spend(1, len(name)) {
			return b.String() + text, placed
		}
		b.WriteString(before)
		values, ok := placeholder(name, inputs)
		if !ok {
			b.WriteByte('{')
			text = rest
			continue
		}
		for i, value := range values {
			if i > 0 {
				b.WriteByte(' ')
			}
			if sh.spend(0, len(value)) {
				b.WriteString(quote(value))
			}
		}
		text, placed = after, true
	}
}

// placeholder returns what {name} stands for: all inputs or a numbered one, whole or a part of its path.
func placeholder(name string, inputs []string) (values []string, ok bool) {
	part := strings.TrimLeft(name, "-0123456789")
	if n, err := strconv.Atoi(name[:len(name)-len(part)]); err == nil {
		if n < 0 {
			n += len(inputs) + 1
		}
		if n < 1 || n > len(inputs) {
			return nil, true
		}
		inputs = inputs[n-1 : n]
	}
	if in(part, "# %") || strings.HasPrefix(part, "=") { // a job's number, or Perl
		return []string{hole}, true
	}
	for _, input := range inputs {
		switch part {
		case "", ".":
		case "/", "/.":
			input = path.Base(input)
		case "//":
			input = path.Dir(input)
		default:
			return nil, false
		}
		if strings.HasSuffix(part, ".") {
			input = strings.TrimSuffix(input, path.Ext(input))
		}
		values = append(values, input)
	}
	return values, true
}
