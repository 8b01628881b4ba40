package timeline

import (
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// KeepMore says how to have more than hashes recorded.
const KeepMore = "to record arguments and results from now on, put `record: {content: heads}` in the config"

const maxGist = 200 // bytes

// Hashed reports whether only the hash of some content was kept.
func Hashed(c recorder.Content) bool { return c.Text == "" && c.Size > 0 }

// Gist says in one line what a call was: its command, its file or its address. It is
// empty if the arguments were not kept. Of a long path it keeps the end, which names the file.
func Gist(args recorder.Content) string {
	name, text := Subject(args)
	if strings.HasSuffix(name, "path") && len(text) > maxGist {
		return "…" + text[len(content.Cut(text, len(text)-maxGist)):]
	}
	if name == "" && args.Text != "{}" {
		text = args.Text
	}
	return Line(text)
}

// Line returns the start of a text, on one line. An ellipsis says that there is more.
func Line(text string) string {
	text = strings.TrimSpace(text)
	first, _, _ := strings.Cut(text, "\n")
	if first = content.Cut(first, maxGist); len(first) < len(text) {
		return strings.TrimSpace(first) + " …"
	}
	return first
}

// Subject returns the argument that best tells a call from others, if it has one.
// It reads arguments that were cut short as far as they go.
func Subject(args recorder.Content) (name, text string) {
	names := []string{"command", "cmd", "argv", "file_path", "notebook_path", "url", "uri", "sql", "query", "pattern", "path", "paths", "source"}
	d := jsontext.NewDecoder(strings.NewReader(args.Text), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if open, err := d.ReadToken(); err != nil || open.Kind() != '{' {
		return "", ""
	}
	for d.PeekKind() == '"' {
		key, err := d.ReadToken()
		if err != nil {
			break
		}
		rank := slices.Index(names, key.String())
		value, err := d.ReadValue()
		if err != nil {
			break
		}
		if words := Strings(string(value)); rank >= 0 && len(words) > 0 {
			name, text, names = names[rank], strings.Join(words, " "), names[:rank]
		}
	}
	return name, text
}

// Strings returns the strings of a JSON text, keys included, as far as it is valid.
func Strings(text string) (list []string) {
	d := jsontext.NewDecoder(strings.NewReader(text), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	for {
		token, err := d.ReadToken()
		if err != nil {
			return list
		}
		if token.Kind() == '"' {
			list = append(list, token.String())
		}
	}
}

// about returns what to put after a tool's name to say what its call was.
func about(args recorder.Content) string {
	if gist := Gist(args); gist != "" {
		return "  " + gist
	}
	return ""
}
