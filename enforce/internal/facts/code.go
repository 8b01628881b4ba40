package facts

import "strings"

// A scanner skims code in Python, JavaScript, Perl, Ruby and the like. It knows
// no grammar. It follows strings through joins and variables into the calls
// whose names say that they run a command, open a file or fetch a URL (codecalls.go).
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
	c.weighCode(text)
	if c.spend(1, len(text)) {
		s := &scanner{call: c, text: text, names: map[string]string{}}
		for s.pos < len(text) && !s.exhausted {
			s.list()
		}
	}
	return derived(c.stdin)
}

const (
	maxBrackets = 200 // within each other

	keywords     = "return import from not and else" // before a string, these are no call
	keptKeywords = "args mode url file path"         // the keyword arguments that count as positional ones
	environments = "os.environ ENV $ENV process.env"
)

// An expression is what has been read since the last separator.
type expression struct {
	value    string
	hasValue bool
	operator string // "+" or "/", if the next value is joined to this one
	name     string // the last name, unless something has used it up
	assignTo string
	bareCall string // a function called without brackets, as in Perl's and Ruby's: system "ls"
}

// list reads the values up to a closing bracket. Those of a nested list are flattened.
func (s *scanner) list() (values []string) {
	s.depth++
	defer func() { s.depth-- }()
	s.exhausted = s.exhausted || s.depth > maxBrackets
	var e expression
	for s.pos < len(s.text) && !s.exhausted {
		b := s.text[s.pos]
		s.pos++
		switch b {
		case ')', ']', '}':
			return s.finish(e, values)
		case ',', ';', '\n', ':':
			values = s.finish(e, values)
			e = expression{}
		default:
			s.token(&e, b)
		}
	}
	return s.finish(e, values)
}

// token reads what starts with b, which has been consumed, into an expression.
func (s *scanner) token(e *expression, b byte) {
	switch {
	case b == '"' || b == '\'' || b == '`':
		s.quoted(e, b)
	case s.startsComment(b):
		comment, _, _ := strings.Cut(s.text[s.pos:], "\n")
		s.pos += len(comment)
	case isNameByte(b):
		s.named(e)
	case b == '(' || b == '[' || b == '{':
		s.bracketed(e, b)
	case b == '=':
		e.assignTo, e.name, e.hasValue = e.name, "", false
	case b == '+' || b == '/':
		e.operator = string(b)
	case b == '.' && !isNameByte(s.peek(0)): // Perl's and PHP's way to join
		e.operator = "+"
	}
}

// peek returns a byte that has not been consumed, or 0 past the end.
func (s *scanner) peek(ahead int) byte {
	if s.pos+ahead >= len(s.text) {
		return 0
	}
	return s.text[s.pos+ahead]
}

func (s *scanner) startsComment(b byte) bool {
	if b == '#' {
		return !strings.HasSuffix(s.text[:s.pos], "$#") // Perl's last index
	}
	return b == '/' && strings.HasPrefix(s.text[s.pos:], "/ ")
}

// add joins a value to an expression's, or else replaces that.
func (s *scanner) add(e *expression, value string) {
	if e.hasValue && e.operator != "" && s.spend(0, (len(e.value)+len(value))/4) {
		value = e.value + strings.TrimPrefix(e.operator, "+") + value
	}
	e.value, e.hasValue, e.operator = value, true, ""
}

// finish makes an expression's call and assignment, and appends its value to those of a list.
func (s *scanner) finish(e expression, values []string) []string {
	if !e.hasValue {
		return values
	}
	if e.bareCall != "" {
		e.value = s.apply(e.bareCall, "", []string{e.value})
	}
	if e.assignTo != "" {
		s.names[e.assignTo] = e.value
	}
	if e.assignTo != "" && s.depth > 1 && !in(e.assignTo, keptKeywords) {
		return values
	}
	return append(values, e.value)
}

func (s *scanner) quoted(e *expression, quote byte) {
	text := s.literal(quote)
	if quote == '`' || e.name == "f" || s.program == "ruby" {
		text = s.interpolate(text)
	}
	if quote == '`' && !s.isJavaScript() { // elsewhere, backquotes run a command
		text = s.apply("system", "", []string{text})
	}
	// A shorter name is a prefix, such as f or rb.
	if len(e.name) > 2 && e.operator == "" && !in(e.name, keywords) {
		e.bareCall = e.name
	}
	s.add(e, text)
	e.name = ""
}

func (s *scanner) isJavaScript() bool { return anyOf(s.program, strings.Contains, "node bun deno ts") }

// named reads a dotted name whose first byte has been consumed, and the call or index that follows it.
func (s *scanner) named(e *expression) {
	start := s.pos - 1
	for isNameByte(s.peek(0)) || s.peek(0) == '.' && isNameByte(s.peek(1)) {
		s.pos++
	}
	e.name = s.text[start:s.pos]
	isMember := strings.HasSuffix(s.text[:start], ".")
	switch next := s.peek(0); {
	case next == '(':
		s.pos++
		s.called(e, isMember)
	case in(e.name, environments) && (next == '[' || next == '{'):
		s.pos++
		s.add(e, s.lookup(head(s.list())))
	case next == '"' || next == '\'' || isMember: // a prefix such as f"", or a field
	case !s.atAssignment():
		s.add(e, s.variable(e.name))
	}
}

func (s *scanner) atAssignment() bool {
	ahead := s.text[s.pos:min(s.pos+8, len(s.text))]
	return strings.HasPrefix(strings.TrimLeft(ahead, " "), "=")
}

// called reads the arguments of the function that the expression has just named, and applies it.
func (s *scanner) called(e *expression, isMember bool) {
	function := e.name
	object, _, _ := strings.Cut(function, ".")
	receiver := s.names[object]
	if isMember {
		function = "." + function
	}
	if isMember && e.hasValue { // as in Path("a").unlink()
		receiver, e.operator, e.hasValue = e.value, "", false
	}
	s.add(e, s.apply(function, receiver, s.list()))
	e.name = ""
}

func (s *scanner) bracketed(e *expression, bracket byte) {
	inner := s.list()
	switch {
	case bracket == '[' && e.hasValue && e.operator == "": // an index
		e.value = derived(e.value)
	case len(inner) > 0:
		s.add(e, s.joined(inner, elementSep))
	}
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
