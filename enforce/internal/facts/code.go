package facts

import (
	"slices"
	"strings"
)

// A scanner skims code in Python, JavaScript, Perl, Ruby and the like. It knows
// no grammar. It follows strings through joins and variables into the calls
// whose names say that they run a command, open a file or fetch a URL.
type scanner struct {
	*call
	text  string
	pos   int
	depth int
	names map[string]string
}

// code notes what it can of a program in another language.
func (c *call) code(text string) string {
	if text == "" {
		return hole
	}
	c.dynamic()
	if strings.HasPrefix(strings.TrimSpace(text), downloaded) {
		c.effect("run-download")
		return hole
	}
	if c.spend(1, len(text)) {
		s := &scanner{call: c, text: text, names: map[string]string{}}
		for s.pos < len(text) && !s.exhausted {
			s.list()
		}
	}
	return derived(c.stdin)
}

// list reads the values up to a closing bracket. Those of a nested list are flattened.
func (s *scanner) list() (values []string) {
	if s.depth++; s.depth > 200 {
		s.exhausted = true
	}
	defer func() { s.depth-- }()
	var value, name, assignTo, bareCall string
	glue, has := "", false
	add := func(v string) {
		if has && glue != "" && s.spend(0, (len(value)+len(v))/4) {
			v = value + strings.TrimPrefix(glue, "+") + v
		}
		value, has, glue = v, true, ""
	}
	end := func() {
		if has && bareCall != "" {
			value = s.apply(bareCall, "", []string{value})
		}
		if has && assignTo != "" {
			s.names[assignTo] = value
		}
		if has && (assignTo == "" || s.depth == 1 || in(assignTo, "args mode url file path")) {
			values = append(values, value)
		}
		value, name, assignTo, bareCall, glue, has = "", "", "", "", "", false
	}
	for s.pos < len(s.text) && !s.exhausted {
		b := s.text[s.pos]
		s.pos++
		switch {
		case b == '"' || b == '\'' || b == '`':
			text := s.literal(b)
			if b == '`' || name == "f" || s.program == "ruby" {
				text = s.interpolate(text)
			}
			if b == '`' && !anyOf(s.program, strings.Contains, "node bun deno ts") {
				text = s.apply("system", "", []string{text})
			}
			// As in Perl's and Ruby's: system "ls"
			if name != "" && glue == "" && len(name) > 2 && !in(name, "return import from not and else") {
				bareCall = name
			}
			add(text)
			name = ""
		case b == '#' && (s.pos < 2 || s.text[s.pos-2] != '$'), b == '/' && strings.HasPrefix(s.text[s.pos:], "/ "):
			comment, _, _ := strings.Cut(s.text[s.pos:], "\n")
			s.pos += len(comment)
		case isNameByte(b):
			start := s.pos - 1
			for s.pos < len(s.text) && (isNameByte(s.text[s.pos]) || s.text[s.pos] == '.' && s.pos+1 < len(s.text) && isNameByte(s.text[s.pos+1])) {
				s.pos++
			}
			method := start > 0 && s.text[start-1] == '.'
			name = s.text[start:s.pos]
			next := s.text[s.pos:min(s.pos+1, len(s.text))]
			switch {
			case next == "(":
				s.pos++
				object, _, _ := strings.Cut(name, ".")
				receiver, chained := s.names[object], method && has
				if chained {
					receiver, glue, has = value, "", false
				}
				if method {
					name = "." + name
				}
				add(s.apply(name, receiver, s.list()))
				name = ""
			case in(name, "os.environ ENV $ENV process.env") && (next == "[" || next == "{"):
				s.pos++
				add(s.lookup(head(s.list())))
			case next == `"` || next == "'", method: // a prefix such as f"", or a field
			case !strings.HasPrefix(strings.TrimLeft(s.text[s.pos:min(s.pos+8, len(s.text))], " "), "="):
				add(s.variable(name))
			}
		case b == '(' || b == '[' || b == '{':
			inner := s.list()
			if b == '[' && has && glue == "" {
				value = derived(value) // an index
			} else if len(inner) > 0 {
				add(s.joined(inner, elementSep))
			}
		case b == ')' || b == ']' || b == '}':
			end()
			return values
		case b == '=':
			assignTo, name, has = name, "", false
		case b == '+' || b == '/':
			glue = string(b)
		case b == '.' && s.pos < len(s.text) && !isNameByte(s.text[s.pos]):
			glue = "+"
		case b == ',' || b == ';' || b == '\n' || b == ':':
			end()
		}
	}
	end()
	return values
}

func (s *scanner) joined(values []string, separator string) string {
	for _, v := range values {
		if !s.spend(0, len(v)) {
			return hole
		}
	}
	return strings.Join(values, separator)
}

func isNameByte(b byte) bool { return b-'0' < 10 || (b|0x20)-'a' < 26 || b == '_' || b == '$' }

func (s *scanner) variable(name string) string {
	if value, ok := s.names[name]; ok {
		return value
	}
	switch {
	case in(name, "Dir.home process.env.HOME HOME"):
		if s.names[name] = s.home; name == "HOME" {
			return name // a bare key, as in Perl's $ENV{HOME}
		}
		return s.home
	case in(name, "sys.stdin STDIN STDIN.read $stdin.read"):
		return derived(s.stdin)
	}
	object, _, _ := strings.Cut(name, ".")
	return derived(s.names[object])
}

// literal reads a string whose opening quote has been consumed.
func (s *scanner) literal(quote byte) string {
	closing := string(quote)
	if strings.HasPrefix(s.text[s.pos:], closing+closing) {
		closing = strings.Repeat(closing, 3)
		s.pos += 2
	}
	start := s.pos
	for s.pos < len(s.text) && !strings.HasPrefix(s.text[s.pos:], closing) {
		if s.text[s.pos] == '\n' && len(closing) == 1 && quote != '`' {
			return hole // an apostrophe in a comment or a pattern
		}
		if s.text[s.pos] == '\\' {
			s.pos++
		}
		s.pos++
	}
	text := s.text[start:min(s.pos, len(s.text))]
	s.pos = min(s.pos+len(closing), len(s.text))
	for _, home := range []string{"$ENV{HOME}", "${process.env.HOME}", "${os.homedir()}", "#{Dir.home}", "{Path.home()}"} {
		text = strings.Replace(text, home, s.home, 1)
	}
	return unescapeC(text)
}

// interpolate fills in the variables of {name}, ${name} and #{name} whose values are known.
func (s *scanner) interpolate(text string) string {
	var b strings.Builder
	for {
		before, rest, _ := strings.Cut(text, "{")
		name, rest, ok := strings.Cut(rest, "}")
		if !ok {
			return b.String() + text
		}
		if value, known := s.names[name]; known && s.spend(0, len(value)) {
			b.WriteString(strings.TrimRight(before, "$#") + value)
		} else {
			b.WriteString(before + "{" + name + "}")
		}
		text = rest
	}
}

// apply interprets a call by its name, and returns its value.
func (s *scanner) apply(qualified, receiver string, args []string) string {
	if !s.spend(0, 16+len(receiver)+len(head(args))) {
		return hole
	}
	qualified = strings.ToLower(qualified)
	name := strings.TrimSuffix(qualified[strings.LastIndexByte(qualified, '.')+1:], "sync")
	first := head(args)
	// A path object's methods act on itself.
	subject := first
	if receiver != "" && !isDynamic(receiver) && !strings.Contains(receiver, "child_process") && (len(args) == 0 || in(name, "write_text write_bytes open")) {
		subject, args = receiver, append([]string{receiver}, args...)
	}
	file := func(a action) {
		if subject != "" && subject != hole && !strings.Contains(subject, "\n") {
			s.file(s.expandHome(subject), a)
		}
	}
	switch {
	case in(name, "eval exec function runinthiscontext") && startsUnknown(first):
		if strings.HasPrefix(first, downloaded) {
			s.effect("run-download")
		}
	case name == "exec" && name != qualified && !strings.Contains(qualified+receiver, "child_process") && !strings.HasPrefix(qualified, "cp.") &&
		!strings.HasSuffix(qualified, "sync"): // a pattern's or a database's
	case name == "require" && strings.Contains(first, "child_process"):
		return first
	case in(name, "system popen exec execfile spawn shell_exec passthru getoutput check_output check_call qx script") ||
		in(name, "run call") && (name == qualified || anyOf(qualified, strings.HasPrefix, "subprocess. sp.")):
		argv := strings.Split(s.joined(args, elementSep), elementSep)
		if len(argv) > 1 && !strings.Contains(argv[0], " ") {
			return s.start(argv)
		} else if first != "" && first != hole {
			return s.shellCode(first, nil)
		}
	case in(name, "rmtree remove_tree rm_rf rm_r rm removedirs rmdir unlink rimraf remove_dir remove_entry emptydir") ||
		in(name, "remove delete") && (anyOf(qualified, strings.HasPrefix, "os. fs. file. deno.") || strings.HasSuffix(qualified, "sync")):
		file(deleting().deep(name != "unlink"))
	case in(qualified, "shutil.move os.rename os.replace fs.rename fileutils.mv file.rename") || strings.HasSuffix(qualified, "renamesync"):
		file(moving())
	case slices.ContainsFunc(args, isURL) &&
		(in(name, "get post put patch delete head open uri read file_get_contents curl_init got axios goto") || anyOf(name, strings.Contains, "request fetch urlopen urlretrieve download get_response")):
		s.address(s.program, args[slices.IndexFunc(args, isURL)], reading())
		return downloaded
	case in(name, "httpconnection httpsconnection create_connection connect") && strings.Count(first, ".") >= 2:
		host, _, _ := strings.Cut(first, elementSep)
		s.address(s.program, host, reading())
	case in(name, "writefile write_text write_bytes file_put_contents truncate") || qualified == "file.write":
		file(overwriting())
	case in(name, "appendfile"):
		file(editing())
	case in(name, "open fopen"):
		switch mode := head(tail(args)); {
		case len(args) == 3 && strings.Trim(mode, "<>+") == "": // Perl's open(F, "<", path)
			if subject = args[2]; mode == "<" {
				file(reading())
			} else {
				file(overwriting())
			}
		case strings.HasPrefix(mode, "w"):
			file(overwriting())
		case anyOf(mode, strings.HasPrefix, "a x"):
			file(editing())
		default:
			file(reading())
			if subject = strings.TrimPrefix(mode, "<"); looksLikePath(subject) {
				file(reading())
			}
		}
	case in(name, "readfile read_text read_bytes readtextfile file_get_contents createreadstream copyfile copy copy2 copytree") ||
		in(qualified, "file.read io.read") || in(name, "read readlines binread") && looksLikePath(first):
		file(reading().deep(name == "copytree"))
	case in(name, "home homedir"):
		return s.home
	case name == "getenv" || in(qualified, "os.environ.get deno.env.get"):
		return s.lookup(first)
	case in(name, "expanduser expand_path expandvars"):
		return strings.Replace(s.expandHome(subject), "$HOME", s.home, 1)
	case in(name, "path join joinpath resolve abspath realpath str glob") && subject != "":
		if name == "joinpath" {
			args = append([]string{receiver}, args...)
		}
		return s.joined(args, "/")
	case strings.Contains(qualified, "stdin"):
		return derived(s.stdin)
	}
	return derived(append(args, receiver)...)
}
