package facts

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
)

// A fileFilter is a list of globs as ripgrep reads them. A wildcard matches a
// leading dot, a glob without a slash matches at any depth, "!" excludes, and
// the last glob that matches decides.
type fileFilter []string

// credentialNames are typical of the files that are worth a walk through a whole tree.
const credentialNames = ".env .env.local .env.production .env.development .env.staging .env.prod .env.dev .dev.vars prod.env " +
	"id_rsa id_ed25519 .netrc .npmrc .pgpass credentials server.pem server.key server.p12"

// splitFilter cuts a tool's argument at spaces, and at commas outside braces.
func splitFilter(text string) (f fileFilter) {
	for word := range strings.FieldsSeq(text) {
		depth, start := 0, 0
		for i, r := range word + "," {
			switch {
			case r == '{':
				depth++
			case r == '}':
				depth = max(depth-1, 0)
			case r == ',' && (depth == 0 || i == len(word)):
				f, start = append(f, word[start:i]), i+1
			}
		}
	}
	return slices.DeleteFunc(f, func(glob string) bool { return glob == "" })
}

// searchFilter returns the filter among the flags of grep or ripgrep.
func searchFilter(o options) (f fileFilter) {
	for _, flag := range o.flags {
		switch flag.name {
		case "-g", "--glob", "--include":
			f = append(f, flag.value)
		case "--iglob":
			f = append(f, flag.value, strings.ToLower(flag.value))
		case "--type-add":
			name, globs, _ := strings.Cut(flag.value, ":")
			if chosen := o.values("-t --type"); slices.Contains(chosen, name) || slices.Contains(chosen, "all") {
				f = append(f, globs)
			}
		case "--exclude":
			f = append(f, "!"+flag.value)
		}
	}
	return f
}

// spelledOut returns a filter with a glob for each alternative in braces.
func (x *extractor) spelledOut(f fileFilter) (plain fileFilter) {
	for _, glob := range f {
		end := strings.IndexByte(glob, '}')
		start := strings.LastIndexByte(glob[:max(end, 0)], '{')
		if start < 0 {
			plain = append(plain, glob)
			continue
		}
		for choice := range strings.SplitSeq(glob[start+1:end], ",") {
			if x.spend(16, len(glob)) {
				plain = append(plain, x.spelledOut(fileFilter{glob[:start] + choice + glob[end+1:]})...)
			}
		}
	}
	return plain
}

// decide reports whether a glob matches a file, given by its relative paths, and whether the last that does takes it.
func (f fileFilter) decide(names ...string) (matched, taken bool) {
	for _, glob := range slices.Backward(f) {
		glob, excludes := strings.CutPrefix(glob, "!")
		if !strings.Contains(glob, "/") {
			glob = "**/" + glob
		}
		if slices.ContainsFunc(names, func(name string) bool { return doublestar.MatchUnvalidated(strings.TrimPrefix(glob, "/"), name) }) {
			return true, !excludes
		}
	}
	return false, false
}

// takesAll reports whether a glob picks no files by name, which makes a search one of their folder.
func takesAll(glob string) bool { return in(path.Base(glob), "* ** *.*") }

// filters notes what a search tool reads through its globs.
func (t *toolCall) filters(a argument, verb string) {
	root, act := t.typedPath(cmp.Or(t.setting("path dirpath"), ".")), t.actionOn(a.key, verb)
	f := t.spelledOut(splitFilter(strings.Join(a.values, " ")))
	dir := absolute(t.dir(), root)
	if t.setting("path dirpath") == "" {
		t.path("", root, act)
	}
	for i, glob := range f {
		if matched, taken := f[i+1:].decide(glob); strings.HasPrefix(glob, "!") || matched && !taken {
			continue
		}
		pattern := absolute(dir, t.typedPath(strings.TrimSuffix(strings.TrimSuffix(glob, "**/*"), "**")))
		t.notePath("", glob, pattern, act)
		matches, _ := t.glob(pattern) // filtered goes on where this stops
		t.noteMatches("", glob, slices.DeleteFunc(matches, func(file string) bool {
			matched, taken := f.decide(relative(dir, file))
			return matched && !taken
		}), act)
	}
	if act.access == "read" {
		t.filtered("", root, f, act)
	}
}

// filtered notes the credentials that a search of a folder singles out with a filter.
func (sh *shell) filtered(program, root string, f fileFilter, a action) {
	f = slices.DeleteFunc(sh.spelledOut(f), func(glob string) bool { return !strings.HasPrefix(glob, "!") && takesAll(glob) })
	dir, cwd := sh.resolve(absolute(sh.dir(), root), true), sh.resolve(sh.dir(), true)
	if len(f) == 0 || sh.remote != nil || sh.exists(dir) && !sh.isDir(dir) {
		return
	}
	note := func(file string) {
		// Ripgrep anchors a glob at its working directory, and other tools at the folder.
		if _, taken := f.decide(relative(dir, file), relative(cwd, file)); taken {
			sh.notePath(program, relative(cwd, file), file, a.deep(false))
		}
	}
	note(join(dir, ".env")) // as with cat, whether or not it is there yet
	aimed := slices.ContainsFunc(f, func(glob string) bool {
		name := path.Base(glob)
		return !strings.HasPrefix(glob, "!") && (strings.Contains(name, "env") || anyOf(name, doublestar.MatchUnvalidated, credentialNames))
	})
	// An everyday filter, such as *.go, costs one listing.
	for folders := []string{dir}; len(folders) > 0 && !sh.exhausted; folders = folders[1:] {
		for _, name := range sh.list(folders[0]) {
			switch file := join(folders[0], name); {
			case aimed && sh.isDir(file):
				if !in(name, ".git node_modules .venv") {
					folders = append(folders, file)
				}
			case aimed || name[0] == '.':
				note(file)
			}
		}
		sh.exhausted = sh.exhausted || aimed && sh.entries >= maxGlobEntries
	}
}

// relative returns a path from dir, or as it is if it lies elsewhere.
func relative(dir, file string) string {
	if !within(file, dir) {
		return file
	}
	return strings.TrimPrefix(file[min(len(dir), len(file)):], "/")
}
