package commands

import (
	"cmp"
	"embed"
	"fmt"
	"strings"
	"sync"
)

//go:embed programs/*.txt risks/*.txt
var files embed.FS

// A Catalog finds the built-in entries. Every hook call is a new process, so it
// reads only names on first use, and parses an entry when that is asked for.
// The zero value has the programs folder. It is safe for concurrent use.
type Catalog struct {
	folder  string
	once    sync.Once
	entries []*entry
	byName  map[string]*entry
	err     error
}

// An entry is the text of a [Program], until that is needed.
type entry struct {
	file string
	line int
	text string

	once    sync.Once
	program *Program
	err     error
}

// Find returns the entry for a program's name, or nil if there is none. The caller must not change it.
func (c *Catalog) Find(name string) (*Program, error) {
	c.once.Do(c.index)
	if c.err != nil {
		return nil, c.err
	}
	if e := c.byName[name]; e != nil {
		return e.parsed()
	}
	if stem, _, dotted := strings.Cut(name, "."); dotted && c.byName[stem+".*"] != nil {
		return c.byName[stem+".*"].parsed()
	}
	if e := c.byName[strings.TrimRight(name, "0123456789.")]; e != nil {
		if p, err := e.parsed(); err != nil || p.Versioned {
			return p, err
		}
	}
	return nil, nil
}

// All returns every entry.
func (c *Catalog) All() (all []*Program, err error) {
	c.once.Do(c.index)
	for _, e := range c.entries {
		p, err := e.parsed()
		if err != nil {
			return nil, err
		}
		all = append(all, p)
	}
	return all, c.err
}

func (e *entry) parsed() (*Program, error) {
	e.once.Do(func() {
		var programs []*Program
		if programs, e.err = parse(e.file, e.line, e.text); e.err == nil {
			e.program = programs[0]
		}
	})
	return e.program, e.err
}

func (c *Catalog) index() {
	c.byName = make(map[string]*entry, 512)
	c.folder = cmp.Or(c.folder, "programs")
	list, err := files.ReadDir(c.folder)
	c.err = err
	for i := 0; i < len(list) && c.err == nil; i++ {
		c.err = c.indexFile(list[i].Name())
	}
}

// indexFile cuts a file into entries, each of which starts at a run of "program" lines.
func (c *Catalog) indexFile(file string) error {
	data, err := files.ReadFile(c.folder + "/" + file)
	if err != nil {
		return err
	}
	text := string(data)
	var current *entry
	number, start, end, inHeader := 0, 0, 0, false
	for line := range strings.Lines(text) {
		names, isHeader := strings.CutPrefix(line, "program ")
		number++
		if isHeader && !inHeader {
			current, start = &entry{file: file, line: number}, end
			c.entries = append(c.entries, current)
		}
		inHeader, end = isHeader, end+len(line)
		if current != nil {
			current.text = text[start:end]
		}
		if !isHeader {
			continue
		}
		for name := range strings.FieldsSeq(names) {
			if other := c.byName[name]; other != nil {
				return fmt.Errorf("%s:%d: %q already has the entry at %s:%d; add to that one", file, number, name, other.file, other.line)
			}
			c.byName[name] = current
		}
	}
	return nil
}
