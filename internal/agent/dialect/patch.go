package dialect

import (
	"errors"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

const (
	beginPatch = "*** Begin Patch"
	maxChanges = 1000 // files in one patch
)

var errNoFile = errors.New("the patch names no file")

// A change is what a patch does to one file, in the shape of Write's and Edit's arguments.
type change struct {
	Operation string `json:"operation"` // write, edit, delete or move
	File      string `json:"file_path"`
	To        string `json:"destination_path,omitzero"`
	Content   string `json:"content,omitzero"`
	Old       string `json:"old_string,omitzero"`
	New       string `json:"new_string,omitzero"`

	lines []string
}

// readPatch returns the tool and the arguments that a patch comes to. Several files are listed under "edits".
func readPatch(args Object) (tool string, members Object, err error) {
	var texts []string
	for _, name := range []string{"command", "patchText", "patch", "input"} {
		if args.Has(name) {
			texts = append(texts, args.Text(name))
		}
	}
	changes, err := parsePatch(strings.Join(texts, "\n")) // whichever the agent applies is among them
	if err != nil {
		return "Edit", nil, err
	}
	tool = "Write"
	for _, c := range changes {
		if c.Operation != "write" {
			tool = "Edit"
		}
	}
	if len(changes) > 1 {
		return tool, Object{"edits": jsontext.Value(Encode(changes))}, nil
	}
	return tool, members, decode(Encode(changes[0]), &members)
}

// addPatch lists the files of a patch that a command line hands to apply_patch, which Codex then applies itself.
func addPatch(args Object) error {
	command := args.Text("command")
	if !strings.Contains(command, beginPatch) || !strings.Contains(command, "apply_patch") && !strings.Contains(command, "applypatch") {
		return nil
	}
	changes, err := parsePatch(command)
	if errors.Is(err, errNoFile) { // its lines may end in escapes, as in printf and $'...'
		changes, err = parsePatch(strings.ReplaceAll(command, `\n`, "\n"))
	}
	if errors.Is(err, errNoFile) {
		return nil // it only speaks of patches
	}
	args["edits"] = jsontext.Value(Encode(changes))
	return err
}

// parsePatch errs towards more files: agents differ in the space that they allow
// around a header, so whatever one of them could take for a header is one.
func parsePatch(text string) (changes []*change, err error) {
	last := &change{} // takes what precedes the first file
	for line := range strings.Lines(text) {
		header, file, named := strings.Cut(strings.TrimFunc(line, isSpace), ":")
		file = strings.TrimFunc(file, isSpace)
		operation := operationOf(header)
		switch {
		case !named || operation == "":
			last.lines = append(last.lines, line)
			continue
		case file == "":
			return nil, fmt.Errorf("%q names no file", header)
		case operation == "move" && last.Operation == "edit":
			last.Operation, last.To = operation, file
			continue
		case operation == "move":
			operation = "edit"
		}
		last = &change{Operation: operation, File: file}
		if changes = append(changes, last); len(changes) > maxChanges {
			return nil, fmt.Errorf("the patch has more than the limit of %d files", maxChanges)
		}
	}
	if changes == nil {
		return nil, errNoFile
	}
	for _, c := range changes {
		c.fill()
	}
	return changes, nil
}

// isSpace reports whether Rust or JavaScript trims a character.
func isSpace(r rune) bool { return r == '\ufeff' || strings.TrimSpace(string(r)) == "" }

func operationOf(header string) string {
	switch header {
	case "*** Add File":
		return "write"
	case "*** Update File":
		return "edit"
	case "*** Delete File":
		return "delete"
	case "*** Move to":
		return "move"
	}
	return ""
}

// fill sorts the lines into the text before and after. Context is in both, so that an approval holds for one place alone.
func (c *change) fill() {
	var before, after strings.Builder
	for _, line := range c.lines {
		switch {
		case line[0] == '+':
			after.WriteString(line[1:])
		case line[0] == '-':
			before.WriteString(line[1:])
		case strings.HasPrefix(line, "*** End Patch"), strings.HasPrefix(line, beginPatch):
		default:
			before.WriteString(strings.TrimPrefix(line, " "))
			after.WriteString(strings.TrimPrefix(line, " "))
		}
	}
	if c.Operation == "write" {
		c.Content = after.String()
	} else {
		c.Old, c.New = before.String(), after.String()
	}
}
