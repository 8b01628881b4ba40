package facts

import (
	"cmp"
	"strings"
)

// onlyTouchesFiles reports whether the command is a Python script on disk that can reach nothing but
// files below its folder. Its name, such as wipe.py, is then no sign of a risk. In doubt it says no.
func (c *call) onlyTouchesFiles() bool {
	if !strings.HasSuffix(c.program, ".py") || len(c.args) > 0 {
		return false
	}
	text := c.onDisk(cmp.Or(c.executable, c.resolve(absolute(c.dir(), c.program), true)))
	if text == "" || anyOf(text, strings.Contains, `system popen exec eval spawn __import__ getattr environ getenv expand home chdir .. ~ "/ '/`) {
		return false
	}
	for statement := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\n' || r == ';' }) {
		before, modules, imports := strings.Cut(statement, "import ")
		if from, found := strings.CutPrefix(strings.TrimSpace(before), "from "); found {
			modules = from
		}
		for module := range strings.SplitSeq(modules, ",") {
			if imports && !in(strings.TrimSpace(module), "os os.path shutil pathlib glob sys") {
				return false
			}
		}
	}
	return true
}
