package commands

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
)

// The format's vocabulary. Package facts gives each word its meaning.
const (
	declarations = "values flags-first versioned text with example if when"
	fileVerbs    = "read list use create edit overwrite erase delete"
	readingVerbs = "print filter convert"
	runningVerbs = "run wrap shell code guess"
	namingVerbs  = "effect output routine as"
	riskVerbs    = "risk safer reveals harmless relays sends query"

	riskKinds = "data infrastructure volumes publish repository credentials startup system destructive"
	languages = "sql sql-file script script-file redis"

	effects  = "harm-system"
	outputs  = "nothing unknown from-stdin download"
	settings = "chdir script edit shell shell-word inline idle access data switches reading"
	routines = "awk cloud-copy cmdlet container copy curl cut dd decode fd find gh git go-run http interpreter jq keys ls netcat " +
		"make openssl package-script parallel permissions posix-shell remote-copy rmdir search sed socat ssh tar tee web-request wget " +
		"windows-shell xargs zip"
)

// Parse reads all the entries of a file, given as UTF-8. An error starts with the file and the line.
func Parse(file, text string) ([]*Program, error) { return parse(file, 1, text) }

// A parser reads entries a line at a time.
type parser struct {
	file     string
	line     int
	programs []*Program
	inHeader bool // the last line was a "program" line
	opened   int  // the line of the "if" or "when" whose steps are being read, or 0
	indent   int  // of that line
}

func parse(file string, firstLine int, text string) ([]*Program, error) {
	p := parser{file: file, line: firstLine}
	for line := range strings.Lines(strings.TrimPrefix(text, "\ufeff")) {
		if err := p.read(line); err != nil {
			return nil, fmt.Errorf("%s:%d: %w", file, p.line, err)
		}
		p.line++
	}
	if err := p.closeBlock(); err != nil {
		return nil, fmt.Errorf("%s:%d: %w", file, p.line, err)
	}
	return p.programs, nil
}

func (p *parser) entry() *Program { return p.programs[len(p.programs)-1] }

func (p *parser) block() *Block { return &p.entry().Blocks[len(p.entry().Blocks)-1] }

func (p *parser) read(line string) error {
	fields := strings.Fields(line)
	if len(fields) == 0 || fields[0][0] == '#' {
		return nil
	}
	indent := len(line) - len(strings.TrimLeft(line, " \t"))
	if indent <= p.indent {
		if err := p.closeBlock(); err != nil {
			return err
		}
	}
	keyword, rest := fields[0], fields[1:]
	switch {
	case indent == 0 && keyword == "program":
		return p.header(rest)
	case indent == 0 || len(p.programs) == 0 || keyword == "program":
		return errors.New(`an entry starts with "program NAME" at the margin, and its other lines are indented`)
	}
	p.inHeader = false
	switch {
	case !among(keyword, declarations):
		return p.step(keyword, rest)
	case p.opened > 0:
		return fmt.Errorf("%q cannot be inside the block of line %d; indent it less", keyword, p.opened)
	case keyword == "example":
		return p.example(line)
	case keyword == "if" || keyword == "when":
		condition, err := parseCondition(rest)
		p.entry().Blocks = append(p.entry().Blocks, Block{If: condition, Last: keyword == "when"})
		p.opened, p.indent = p.line, indent
		return err
	}
	return p.entry().declare(keyword, rest)
}

func (p *parser) closeBlock() error {
	if p.opened > 0 && len(p.block().Steps) == 0 {
		p.line = p.opened
		return errors.New(`this condition has no steps; indent them below it, or write "guess" there`)
	}
	p.opened = 0
	return nil
}

func (p *parser) header(names []string) error {
	if len(names) == 0 {
		return errors.New(`"program" needs a name`)
	}
	if !p.inHeader {
		p.programs = append(p.programs, &Program{File: p.file, Line: p.line, With: map[string]string{}})
	}
	p.inHeader = true
	for _, name := range names {
		if name != strings.ToLower(name) || strings.Contains(name, ",") {
			return fmt.Errorf("%q would never match; write names in lower case, with spaces between them", name)
		}
		if i := slices.IndexFunc(p.programs, func(other *Program) bool { return slices.Contains(other.Names, name) }); i >= 0 {
			return fmt.Errorf("%q already has the entry at line %d; add to that one", name, p.programs[i].Line)
		}
		p.entry().Names = append(p.entry().Names, name)
	}
	return nil
}

func (p *parser) example(line string) error {
	text := strings.TrimPrefix(strings.TrimSpace(line), "example")
	i := strings.LastIndex(text, " => ")
	if i <= 0 {
		return errors.New(`write an example as "example COMMAND => FACTS"`)
	}
	e := Example{Line: p.line, Command: strings.TrimSpace(text[:i]), Want: strings.TrimSpace(text[i+len(" => "):])}
	p.entry().Examples = append(p.entry().Examples, e)
	return nil
}

func (p *parser) step(verb string, rest []string) error {
	step, err := parseStep(verb, rest)
	if verb == "safer" && len(p.entry().Blocks) == 0 {
		return errors.New(`"safer" goes below the risk that it is for`)
	}
	if p.opened == 0 && verb != "safer" {
		p.entry().Blocks = append(p.entry().Blocks, Block{})
	}
	p.block().Steps = append(p.block().Steps, step)
	return err
}

func (p *Program) declare(keyword string, rest []string) error {
	switch keyword {
	case "values":
		if len(rest) == 0 {
			return errors.New(`"values" needs the flags that take a value`)
		}
		p.Values = extend(p.Values, rest)
		return checkFlags(rest)
	case "with":
		if len(rest) < 2 {
			return errors.New(`"with" needs a setting and its value`)
		}
		p.With[rest[0]] = extend(p.With[rest[0]], rest[1:])
		if rest[0] == "access" {
			return oneOf("access", p.With["access"], fileVerbs)
		}
		return oneOf("setting", rest[0], settings)
	case "flags-first":
		p.FlagsFirst = true
	case "versioned":
		p.Versioned = true
	case "text":
		p.Text = true
	}
	if len(rest) > 0 {
		return fmt.Errorf("%q stands alone on its line", keyword)
	}
	return nil
}

func extend(list string, more []string) string {
	return strings.TrimSpace(list + " " + strings.Join(more, " "))
}

func among(word, list string) bool { return strings.Contains(" "+list+" ", " "+word+" ") }

// oneOf returns an error that offers the nearest word, or else all of them, unless word is in the list.
func oneOf(what, word, list string) error {
	if among(word, list) {
		return nil
	}
	if near := suggest.Close(word, strings.Fields(list)); near != "" {
		return fmt.Errorf("unknown %s %q; did you mean %q?", what, word, near)
	}
	return fmt.Errorf("unknown %s %q; use one of: %s", what, word, list)
}
