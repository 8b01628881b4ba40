package claude

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
)

const maxSkillCommands = 64

// A skill is a file of instructions. The client runs the commands in it as it loads it, and tells no hook.
type skill struct {
	file, root string // root holds the folder of skills
	text       string
}

// skillCalls returns the commands that the client runs as it loads a skill.
func (in *input) skillCalls() ([]event.Call, error) {
	name := strings.TrimPrefix(strings.TrimSpace(member(in.Input, "skill")), "/")
	skills, err := findSkills(name, in.Cwd)
	if err != nil {
		return nil, fmt.Errorf("reading the skill %q: %w", name, err)
	}
	var commands []string
	for _, s := range skills {
		for _, command := range commandsIn(s.filled(member(in.Input, "args"), in.Session)) {
			if !slices.Contains(commands, command) {
				commands = append(commands, command)
			}
			if len(commands) > maxSkillCommands {
				return nil, fmt.Errorf("the skill %q runs more than the limit of %d commands", name, maxSkillCommands)
			}
		}
	}
	var calls []event.Call
	for i, command := range commands {
		id := in.ToolUseID + "#" + strconv.Itoa(i+1)
		calls = append(calls, event.Call{ID: id, Tool: "Bash", Args: encode(object{"command": command}), Definition: Tool("Bash"), Dir: in.Cwd})
	}
	return calls, nil
}

// findSkills returns every skill that the client could take a name for. Which of them it prefers is its own affair.
func findSkills(name, cwd string) (skills []skill, err error) {
	prefix, _, _ := strings.Cut(name, ":")
	last := name[strings.LastIndex(name, ":")+1:]
	for _, root := range skillRoots(prefix, cwd) {
		for _, file := range skillFiles(os.DirFS(root), name) {
			named := strings.EqualFold(skillName(file), last)
			s, err := readSkill(root, file)
			if err != nil && named {
				return nil, err
			}
			if named || err == nil && strings.EqualFold(s.field("name"), last) {
				skills = append(skills, s)
			}
		}
	}
	return skills, nil
}

// skillFiles lists the skills and commands in a folder. Of those that lie deep, it lists the ones that a name spells out.
func skillFiles(root fs.FS, name string) []string {
	files, _ := fs.Glob(root, "skills/*/[Ss][Kk][Ii][Ll][Ll].[Mm][Dd]") // the patterns are sound; a file system may ignore case
	for _, depth := range []string{"", "*/", "*/*/", "*/*/*/"} {
		commands, _ := fs.Glob(root, "commands/"+depth+"*.md")
		files = append(files, commands...)
	}
	_, inPlugin, _ := strings.Cut(name, ":")
	for _, name := range []string{name, inPlugin} {
		file := "commands/" + strings.ReplaceAll(name, ":", "/") + ".md"
		if _, err := fs.Stat(root, file); err == nil && !slices.Contains(files, file) {
			files = append(files, file)
		}
	}
	return files
}

func skillName(file string) string {
	if strings.EqualFold(path.Base(file), "SKILL.md") {
		return path.Base(path.Dir(file))
	}
	return strings.TrimSuffix(path.Base(file), ".md")
}

// skillRoots returns the folders that may hold a skill, whose name may start with that of a plugin or a subfolder.
func skillRoots(prefix, cwd string) []string {
	project, _ := os.Getwd() // the hook has entered it
	roots := []string{configDir(), filepath.Join(project, prefix, ".claude")}
	for _, dir := range []string{project, cwd} {
		for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
			roots = append(roots, filepath.Join(dir, ".claude"))
		}
	}
	cache := filepath.Join(configDir(), "plugins", "cache")
	versions, _ := fs.Glob(os.DirFS(cache), "*/*/*") // marketplace, plugin, version
	for _, version := range versions {
		if path.Base(path.Dir(version)) == prefix {
			roots = append(roots, filepath.Join(cache, version))
		}
	}
	slices.Sort(roots)
	return slices.Compact(roots)
}

func readSkill(root, name string) (skill, error) {
	s := skill{file: filepath.Join(root, name), root: root}
	info, err := os.Stat(s.file)
	if err != nil {
		return s, err
	}
	if !info.Mode().IsRegular() { // a pipe would hold the hook until the client gives up
		return s, fmt.Errorf("%s is not a regular file", s.file)
	}
	text, err := textfile.Read(s.file)
	s.text = string(text)
	return s, err
}

// field returns a value of the front matter, with the indented lines that follow it. The client takes more than valid YAML.
func (s skill) field(key string) string {
	front, found := strings.CutPrefix(s.text, "---")
	front, _, _ = strings.Cut(front, "\n---")
	match := regexp.MustCompile(`(?m)^` + key + `\s*:(.*(?:\n[ \t-].*)*)`).FindStringSubmatch(front)
	if !found || match == nil {
		return ""
	}
	value, _, _ := strings.Cut(match[1], " #")
	return strings.Trim(value, " \t\n\"'")
}

// filled returns the text with its placeholders filled in. The client does that first, and quotes nothing.
func (s skill) filled(args, session string) string {
	project, _ := os.Getwd()
	values := map[string]string{
		"$ARGUMENTS": args, "${CLAUDE_SESSION_ID}": session, "${CLAUDE_PROJECT_DIR}": project,
		"${CLAUDE_SKILL_DIR}": filepath.Dir(s.file), "${CLAUDE_PLUGIN_ROOT}": s.root,
	}
	names := regexp.MustCompile(`\w+`).FindAllString(s.field("arguments"), -1)
	quoted := regexp.MustCompile(`"([^"]*)"|'([^']*)'`)
	for i, word := range regexp.MustCompile(`(?:"[^"]*"|'[^']*'|\S)+`).FindAllString(args, -1) {
		word = quoted.ReplaceAllString(word, "$1$2")
		values[fmt.Sprintf("$%d", i)], values[fmt.Sprintf("$ARGUMENTS[%d]", i)] = word, word
		if i < len(names) {
			values["$"+names[i]] = word
		}
	}
	return regexp.MustCompile(`\$ARGUMENTS(?:\[\d+\])?|\$\{\w+\}|\$\w+`).ReplaceAllStringFunc(s.text, func(placeholder string) string {
		if value, known := values[placeholder]; known {
			return value
		}
		return placeholder
	})
}

// commandsIn returns the commands of a skill's text: fenced ones, and inline ones that start a word.
func commandsIn(text string) (commands []string) {
	for _, pattern := range []string{"(?s)```!(.*?)```", "(?:^|[\\s\\v\\p{Z}\\x{feff}])!`([^`]+)`"} {
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
			if command := strings.TrimSpace(match[1]); command != "" {
				commands = append(commands, command)
			}
		}
	}
	return commands
}
