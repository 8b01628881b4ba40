// Package card arranges a call's arguments for the operator who must judge
// them: a command as a command, and an edit as a diff. Every argument is in the
// result. Its text is still the agent's: whoever shows it must escape it.
package card

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/base/linediff"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
)

// A Kind says how a field is best read.
type Kind string

// The kinds of field.
const (
	Command Kind = "command"
	Value   Kind = "value" // one line: JSON, or a string that cannot be taken for JSON
	Diff    Kind = "diff"  // each line starts with its mark
	Text    Kind = "text"
)

const (
	maxDepth  = 6     // what lies deeper stays JSON
	maxFields = 10000 // arguments with more stay JSON
	maxInline = 100   // bytes of a value that is shown on one line
	maxPath   = 56    // characters of a path in a summary
)

// A Field is one argument, or the two sides of an edit.
type Field struct {
	Name  string   `json:"name"` // its path, such as edits[0].path
	Kind  Kind     `json:"kind"`
	Lines []string `json:"lines"`
	// Omitted counts the bytes that [Cut] has left out.
	Omitted int `json:"omitted_bytes,omitempty"`
	// Folded counts the unchanged lines that [Fold] has left out.
	Folded int `json:"folded_lines,omitempty"`

	compared bool // its marks are ours
}

// Of lays out valid JSON arguments. Commands and short values come first, so
// that a long text cannot push them out of sight.
func Of(args []byte) []Field {
	l := &fields{list: []Field{}}
	if args = jsonwalk.Canonical(args); args[0] == '{' {
		l.object("", args, 0)
	}
	if args[0] != '{' || len(l.list) > maxFields {
		return []Field{{Name: "arguments", Kind: Text, Lines: []string{string(args)}}}
	}
	order := []Kind{Command, Value, Diff, Text}
	slices.SortStableFunc(l.list, func(a, b Field) int { return cmp.Compare(slices.Index(order, a.Kind), slices.Index(order, b.Kind)) })
	return l.list
}

type fields struct{ list []Field }

func (l *fields) add(name string, kind Kind, lines ...string) {
	l.list = append(l.list, Field{Name: name, Kind: kind, Lines: append([]string{}, lines...)})
}

type member struct {
	key string
	raw []byte
}

func (l *fields) object(prefix string, raw []byte, depth int) {
	var members []member
	c := jsonwalk.New(raw)
	c.Object(func(key string) { members = append(members, member{key, c.Raw()}) })
	find := func(key string) int {
		return slices.IndexFunc(members, func(m member) bool { return m.key == key && m.raw[0] == '"' })
	}
	for _, pair := range [][2]string{{"old_string", "new_string"}, {"oldText", "newText"}, {"old_text", "new_text"}, {"old_str", "new_str"}} {
		if before, after := find(pair[0]), find(pair[1]); before >= 0 && after >= 0 {
			l.add(prefix+pair[0]+" → "+pair[1], Diff, linediff.Lines(jsonwalk.Unquote(members[before].raw), jsonwalk.Unquote(members[after].raw))...)
			l.list[len(l.list)-1].compared = true
			members = slices.Delete(members, max(before, after), max(before, after)+1)
			members = slices.Delete(members, min(before, after), min(before, after)+1)
		}
	}
	for _, m := range members {
		name := m.key
		if name == "" || strings.ContainsFunc(name, func(r rune) bool { return !isWord(r) }) {
			name = strconv.Quote(name)
		}
		l.value(prefix+name, m.key, m.raw, depth+1)
	}
}

func (l *fields) value(name, key string, raw []byte, depth int) {
	if len(l.list) > maxFields {
		return
	}
	isCommand := key == "command" || key == "cmd" || key == "argv"
	var argv []*string
	switch {
	case raw[0] == '"':
		l.text(name, key, jsonwalk.Unquote(raw), isCommand)
	case isCommand && json.Unmarshal(raw, &argv) == nil && len(argv) > 0 && !slices.Contains(argv, nil):
		l.add(name+"[]", Command, strings.Split(shellWords(argv), "\n")...)
	case depth >= maxDepth || len(raw) <= 2:
		l.add(name, Value, string(raw))
	case raw[0] == '{':
		l.object(name+".", raw, depth)
	case raw[0] == '[' && (len(raw) > maxInline || slices.Contains(raw, '{')):
		c, i := jsonwalk.New(raw), 0
		c.Array(func() {
			l.value(fmt.Sprintf("%s[%d]", name, i), "", c.Raw(), depth+1)
			i++
		})
	default:
		l.add(name, Value, string(raw))
	}
}

func (l *fields) text(name, key, text string, isCommand bool) {
	lines := strings.Split(text, "\n") // a last line feed shows as an empty line: to a terminal it means "run"
	switch multiline := strings.Contains(text, "\n"); {
	case isCommand && text != "":
		l.add(name, Command, lines...)
	case multiline && (key == "patch" || key == "diff"):
		l.add(name, Diff, lines...)
	case multiline || len(text) > 3*maxInline:
		l.add(name, Text, lines...)
	case text == "" || text != strings.TrimSpace(text) || strings.Contains(text, "\t") || json.Valid([]byte(text)):
		l.add(name, Value, strconv.Quote(text))
	default:
		l.add(name, Value, text)
	}
}

func isWord(r rune) bool {
	return r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' || r >= '0' && r <= '9' || r == '_' || r == '-'
}

// shellWords quotes a command's words, so that their bounds stay visible.
func shellWords(argv []*string) string {
	words := make([]string, len(argv))
	for i, word := range argv {
		words[i] = *word
		if *word == "" || strings.ContainsFunc(*word, func(r rune) bool { return !isWord(r) && !strings.ContainsRune("./:=@,+", r) }) {
			words[i] = "'" + strings.ReplaceAll(*word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}

// Cut keeps about so many lines and bytes of some fields. Each keeps at least
// its start, and says how much it lost. It also returns how many fields it dropped.
func Cut(all []Field, lines, bytes int) (kept []Field, dropped int) {
	const leastLines, leastBytes = 3, 2 * maxInline
	kept = slices.Clone(all[:min(len(all), lines)])
	for i := range kept {
		f := &kept[i]
		whole, room := f.Lines, max(bytes, leastBytes)
		f.Name, f.Lines = content.Cut(f.Name, leastBytes), []string{}
		if f.Name != all[i].Name {
			f.Omitted, f.Name = len(all[i].Name)-len(f.Name), f.Name+"…"
		}
		for n, line := range whole {
			if n >= max(lines, leastLines) || room <= 0 {
				f.Omitted += len(line) + 1
				continue
			}
			head := content.Cut(line, room)
			f.Lines, f.Omitted = append(f.Lines, head), f.Omitted+len(line)-len(head)
			room, bytes = room-len(line), bytes-len(head)
		}
		lines -= len(f.Lines)
	}
	return kept, len(all) - len(kept)
}

func isPath(f Field) bool {
	return f.Name == "path" || f.Name == "file_path" || f.Name == "notebook_path"
}

// Summary returns a short line by which to tell a call from others. It ends in
// an ellipsis if there is more to the field that it is taken from. Of a long path
// it keeps the end, which names the file.
func Summary(all []Field) string {
	if len(all) == 0 {
		return ""
	}
	f := all[0]
	named := func(f Field) bool {
		return slices.Contains([]string{"url", "query", "sql", "name"}, f.Name) || isPath(f)
	}
	if i := slices.IndexFunc(all, named); i >= 0 && f.Kind != Command {
		f = all[i]
	}
	text := strings.Join(f.Lines[:min(len(f.Lines), 1)], "")
	if f.Kind != Command && !named(f) {
		text = f.Name + ": " + text
	}
	if runes := []rune(text); isPath(f) && len(f.Lines) == 1 && len(runes) > maxPath {
		return "…" + string(runes[len(runes)-maxPath:])
	}
	if len(text) > 2*maxInline || len(f.Lines) > 1 {
		return content.Cut(text, 2*maxInline) + " …"
	}
	return text
}
