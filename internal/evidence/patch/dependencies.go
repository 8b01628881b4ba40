package patch

import (
	"path"
	"regexp"
	"slices"
	"strings"
)

// A Dependency is a package that a diff adds to a manifest or a lock file.
type Dependency struct {
	Name string `json:"name"`
	File string `json:"file"`
}

// dependencyPattern returns, for a file that declares dependencies, an
// expression whose groups are names. A hunk seldom shows which section a line is
// in, so it errs towards finding one.
func dependencyPattern(file string) string {
	const (
		python = `([A-Za-z0-9][\w.-]*)\s*(?:\[[^\]]*\])?\s*`
		key    = `"([^"\s]+)"\s*:\s*"(?:npm:(@?[^@"]+)|[\^~<>=*v]*\d|\*|latest|next|dev-|[a-z+]+:|[\w.-]+/[\w.-]+(?:#|")|")`
	)
	switch name := strings.ToLower(path.Base(file)); {
	case name == "go.mod", name == "go.sum":
		return `(?:^\s*|require\s+|=>\s*)([\w.~/-]+)\s+v\d`
	case name == "package.json", name == "composer.json":
		return key
	case name == "package-lock.json":
		return `node_modules/((?:@[^/"]+/)?[^/"]+)"\s*:`
	case name == "yarn.lock", name == "pnpm-lock.yaml":
		return `^\s{0,2}["'/]?(@?[\w./-]+)@.*:\s*(?:\{\})?$`
	case strings.HasSuffix(name, ".txt") && (strings.Contains(name, "requirements") || path.Base(path.Dir(file)) == "requirements"), name == "requirements.in":
		return `^\s*` + python + `(?:[=<>!~;@#\\]|$)`
	case name == "cargo.lock", name == "poetry.lock", name == "uv.lock":
		return `^name = "([^"]+)"`
	case name == "cargo.toml":
		return `^\s*([\w-]+)(?:\.\w+)?\s*=\s*(?:\{|"[\^~<>=*\d]|true)|dependencies\.([\w-]+)\]|package\s*=\s*"([\w-]+)"`
	case name == "pyproject.toml", name == "pipfile", name == "setup.py":
		return `(?:^|[\[,])\s*["']` + python + `[=<>!~;@"']|^\s*([\w.-]+)\s*=\s*(?:\{|"[\^~<>=*\d])`
	case name == "gemfile", strings.HasSuffix(name, ".gemspec"):
		return `(?:\bgem|_dependency)[\s(]+["']([^"']+)`
	case name == "pom.xml":
		return `<artifactId>\s*([^<\s]+)`
	case name == "build.gradle", name == "build.gradle.kts":
		return `["'][\w.-]+:([\w.-]+)[:"']`
	case strings.HasSuffix(name, "proj"), name == "directory.packages.props":
		return `<Package(?:Reference|Version)\s+Include="([^"]+)"`
	}
	return ""
}

// Dependencies returns the packages that are named on added lines of a file, and on none of its removed ones.
func Dependencies(files []File) []Dependency {
	added, compiled := []Dependency{}, map[string]*regexp.Regexp{}
	for _, f := range files {
		pattern := dependencyPattern(f.Path)
		if pattern == "" {
			continue
		}
		if compiled[pattern] == nil {
			compiled[pattern] = regexp.MustCompile(pattern)
		}
		known := map[string]bool{"version": true, "edition": true, "rust-version": true, "python": true, "requires-python": true}
		for _, name := range f.names('-', compiled[pattern]) {
			known[name] = true
		}
		for _, name := range f.names('+', compiled[pattern]) {
			if !known[name] {
				known[name], added = true, append(added, Dependency{name, f.Path})
			}
		}
	}
	return added
}

func (f File) names(mark byte, pattern *regexp.Regexp) (names []string) {
	for _, line := range f.lines {
		if line != "" && line[0] == mark {
			for _, groups := range pattern.FindAllStringSubmatch(line[1:], -1) {
				names = append(names, groups[1:]...)
			}
		}
	}
	return slices.DeleteFunc(names, func(name string) bool { return name == "" })
}
