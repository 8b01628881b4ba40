package evidence

import (
	"cmp"
	"encoding/json"
	"path"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/evidence/patch"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Changes is what a task did to files.
type Changes struct {
	Files        []patch.File       `json:"files"` // from the diff
	Dependencies []patch.Dependency `json:"dependencies"`
	Edited       []string           `json:"edited"` // the paths of the edits that were seen
	// Lines counts the diff's added and removed lines, or without one those that the edits wrote.
	Lines int `json:"lines"`
	// Rework counts the lines that the run wrote and then changed again. It is
	// nil if the arguments of an edit are not recorded, or files may have changed with no edit seen.
	Rework *int `json:"rework"`
}

// An edit is the arguments of the file tools of Claude Code and of the MCP filesystem server.
type edit struct {
	FilePath  string  `json:"file_path"`
	Path      string  `json:"path"`
	Content   *string `json:"content"`
	OldString string  `json:"old_string"`
	NewString string  `json:"new_string"`
	OldText   string  `json:"oldText"`
	NewText   string  `json:"newText"`
	OldStr    string  `json:"old_str"`
	NewStr    string  `json:"new_str"`
	Edits     []edit  `json:"edits"`
	DryRun    bool    `json:"dryRun"`
}

func isEdit(tool string) bool {
	name := strings.ToLower(strings.NewReplacer("_", "", "-", "").Replace(path.Base(tool)))
	return slices.Contains([]string{"write", "edit", "multiedit", "writefile", "editfile", "createfile", "strreplace", "replace"}, name)
}

// Changes reads the diff, and follows the edits.
func (t *Task) Changes() (Changes, error) {
	d, err := t.Detail()
	if err != nil {
		return Changes{}, err
	}
	diff := t.Document("diff")
	c := Changes{Files: patch.Parse(diff.String()), Edited: []string{}}
	c.Dependencies = patch.Dependencies(c.Files)
	for _, f := range c.Files {
		c.Lines += f.Added + f.Removed
	}
	files, rework, written, known := map[string]lineSet{}, 0, 0, t.Whole()
	for _, call := range d.Calls {
		if !call.Verdict.Runs() || call.Status.Failed() || !isEdit(call.Tool) {
			continue
		}
		var e edit
		if !Holds(&call.Args) || json.Unmarshal([]byte(call.Args.Text), &e) != nil || cmp.Or(e.FilePath, e.Path) == "" {
			known = false
			continue
		} else if e.DryRun || call.Status == recorder.StatusCancelled {
			continue
		}
		name := path.Clean(cmp.Or(e.FilePath, e.Path))
		if files[name] == nil {
			files[name], c.Edited = lineSet{}, append(c.Edited, name)
		}
		for _, step := range append([]edit{e}, e.Edits...) {
			again, fresh := files[name].apply(step)
			rework, written = rework+again, written+fresh
		}
	}
	idle := !slices.ContainsFunc(d.Calls, func(c Call) bool { return c.Verdict.Runs() })
	if known && (len(files) > 0 || c.Lines == 0 && (diff.Whole() || idle)) {
		c.Rework = &rework
	}
	if diff == nil || !diff.Held {
		c.Lines = written
	}
	return c, nil
}

// A lineSet counts lines, but for blank ones.
type lineSet map[string]int

func linesOf(text string) lineSet {
	set := lineSet{}
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line != "" {
			set[line]++
		}
	}
	return set
}

// apply changes the set of lines that a run has written to a file. It returns
// how many of them the edit takes out, and how many it adds.
func (written lineSet) apply(e edit) (rework, added int) {
	before, after := linesOf(cmp.Or(e.OldString, e.OldText, e.OldStr)), linesOf(cmp.Or(e.NewString, e.NewText, e.NewStr))
	if e.Content != nil {
		before, after = lineSet{}, linesOf(*e.Content)
		for line, n := range written {
			before[line] = n
		}
	}
	for text, n := range before {
		if n -= after[text]; n <= 0 {
			continue
		}
		line := written.holding(text)
		n = min(n, written[line])
		if rework, written[line] = rework+n, written[line]-n; written[line] == 0 {
			delete(written, line)
		}
	}
	for line, n := range after {
		if n -= before[line]; n > 0 {
			added, written[line] = added+n, written[line]+n
		}
	}
	return rework, added
}

// maxSearched keeps the search for parts of lines from taking quadratic time.
const maxSearched = 2000

// holding returns the line that is text or has it inside, as an edit may name a part of a line.
func (written lineSet) holding(text string) (found string) {
	if written[text] > 0 || len(written) > maxSearched || len(text) < 4 {
		return text
	}
	for line := range written {
		if strings.Contains(line, text) && (found == "" || line < found) {
			found = line
		}
	}
	return found
}
