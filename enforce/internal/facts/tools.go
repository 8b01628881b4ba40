package facts

import (
	"cmp"
	"path"
	"slices"
	"strings"
)

// A toolCall is one object among a call's arguments, whose members belong together.
type toolCall struct {
	*shell
	tool    string
	members []argument
}

func (x *extractor) arguments(tool string, found []argument) {
	top := x.newShell()
	objects := map[int][]argument{}
	var order []int
	for _, a := range found {
		if a.role == roleEnv {
			for _, pair := range a.values {
				top.export(pair)
			}
			continue
		}
		if objects[a.object] == nil {
			order = append(order, a.object)
		}
		objects[a.object] = append(objects[a.object], a)
	}
	slices.Sort(order)
	for _, id := range order {
		if !x.spend(1, 0) {
			return
		}
		t := toolCall{top.sub(), tool, objects[id]}
		if id <= 1 {
			t.shell = top // its folder holds for the objects within
		}
		t.interpret()
	}
}

func (t *toolCall) member(keys string) (a argument) {
	if i := slices.IndexFunc(t.members, func(a argument) bool { return in(a.key, keys) }); i >= 0 {
		return t.members[i]
	}
	return a
}

func (t *toolCall) setting(keys string) string { return head(t.member(keys).values) }

func (t *toolCall) interpret() {
	verb, command := t.setting("action operation op"), t.member(commandKeys)
	hasPath := slices.ContainsFunc(t.members, func(a argument) bool { return a.role == rolePath })
	if hasPath && in(head(command.values), editorVerbs) {
		verb = command.values[0]
	}
	dirKeys := "cwd workdir workingdir workingdirectory execdir repopath"
	if command.values != nil && verb == "" {
		dirKeys += " dir directory dirpath path"
	}
	if dir := t.setting(dirKeys); dir != "" {
		t.path("", t.typedPath(dir), listing())
		t.chdir(t.typedPath(dir))
	}
	if hasWord(t.tool, "push") && (t.setting("force") == "true" || t.setting("forcewithlease") == "true") {
		t.run([]string{"git", "push", "--force", "origin", cmp.Or(t.setting("remotebranch"), t.setting("branch ref refspec"), "HEAD")}, "")
	}
	for _, a := range t.members {
		switch {
		case a.role == roleSetting || a.role == roleDir || in(a.key, dirKeys):
		case a.role == roleCommand && a.values[0] == verb:
		case a.role == roleCommand || a.role == roleCode:
			t.runs(a)
		case a.role == roleArgv && command.values != nil:
		case a.role == roleArgv && a.isList && hasWord(t.tool, "git"):
			t.run(append([]string{"git"}, a.values...), "")
		case a.role == roleArgv && (a.key == "argv" || hasWord(t.tool, shellWords)):
			t.runs(a)
		case a.role == roleFilter:
			t.filters(a, verb)
		case a.role == rolePatch:
			t.patch(a.values[0])
		default:
			for _, value := range a.values {
				t.names(a, value, verb)
			}
		}
	}
}

// runs interprets an argument that holds a command line, an argv or code.
func (t *toolCall) runs(a argument) {
	language := strings.ToLower(t.setting("language lang"))
	extra := t.member("args argv arguments")
	if a.role == roleArgv {
		extra = argument{}
	}
	isShell := in(language, "sh bash shell zsh") || language == "" && hasWord(t.tool, "bash shell sh zsh terminal")
	switch text := a.values[0]; {
	case language == "powershell" || hasWord(t.tool, "powershell pwsh") || anyOf(strings.ToLower(t.setting("shell")), strings.Contains, "powershell pwsh cmd"):
		t.script(fromWindows(strings.Join(a.values, " ")), "")
	case !isShell && (a.role == roleCode || a.key == "script" && (language != "" || hasWord(t.tool, "evaluate browser puppeteer playwright python node js javascript"))):
		t.run([]string{cmp.Or(firstWord(language+" "+t.tool, "python ruby perl php"), "node"), "-"}, text)
	case a.isList && !in(a.key, "commands cmds") && !strings.ContainsAny(text, " \n"):
		t.argv(slices.Concat(a.values, extra.values))
	case extra.isList && !strings.ContainsAny(text, " \n"):
		t.argv(slices.Concat(a.values, extra.values))
	case extra.values != nil:
		t.script(strings.Join(slices.Concat(a.values, extra.values), " "), t.setting("stdin input"))
	default:
		for _, text := range a.values {
			t.script(text, t.setting("stdin"))
		}
	}
}

// argv runs a list of arguments. Many servers join it and hand it to a shell,
// so ~ and operators count as they would there.
func (t *toolCall) argv(argv []string) {
	if slices.ContainsFunc(argv, func(arg string) bool { return in(arg, "| && || >") }) {
		t.script(strings.Join(argv, " "), "")
	}
	for i, arg := range argv {
		if !strings.ContainsAny(arg, " \n") {
			argv[i] = t.typedPath(arg)
		}
	}
	t.run(argv, t.setting("stdin input"))
}

// typedPath expands what servers commonly do in a path.
func (t *toolCall) typedPath(s string) string {
	for _, home := range []string{"$HOME", "${HOME}", "%USERPROFILE%"} {
		if rest, ok := strings.CutPrefix(s, home); ok && (rest == "" || rest[0] == '/' || rest[0] == '\\') {
			s = "~" + rest
		}
	}
	return t.expandHome(slashed(s))
}

// names notes the path or the address in an argument.
func (t *toolCall) names(a argument, value, verb string) {
	act := t.actionOn(a.key, verb)
	if isURL(strings.TrimSpace(value)) || a.role == roleAddress && !looksLikePath(value) || a.role == roleAddress && !anyOf(value, strings.HasPrefix, "/ . ~") {
		t.address("", value, act)
		return
	}
	if a.role == roleAddress && strings.HasPrefix(value, "//") {
		t.address("", value, act)
	}
	if a.role == roleArgv && !looksLikePath(value) {
		return
	}
	if a.key == "glob" {
		// A filter that takes every file is a search of its folder.
		value = absolute(cmp.Or(t.setting("path"), "."), strings.TrimSuffix(strings.TrimSuffix(value, "**/*"), "**"))
	}
	from := len(t.facts.Paths)
	file := t.typedPath(value)
	// "/users/7" is more likely a route or a remote file than a folder that is not here.
	if top := segments(file); strings.HasPrefix(file, "/") && len(top) > 0 && !isGlob(top[0]) && !t.exists("/"+top[0]) && !in(top[0], "etc usr var home Users root") {
		act.loss = never
	}
	t.path("", file, act)
	// Some servers tidy a path before they open it, which changes where ".." leads.
	if tidied := path.Clean(t.typedPath(strings.Trim(value, "\"' \t\r\n\x00"))); value != "" &&
		t.resolve(absolute(t.dir(), tidied), !act.onLink) != t.resolve(absolute(t.dir(), file), !act.onLink) {
		t.path("", tidied, act)
	}
	for i := from; i < len(t.facts.Paths); i++ {
		t.facts.Paths[i].Typed = value
	}
}

// actionOn goes by the first verb in the operation's or the tool's name.
func (t *toolCall) actionOn(key, verb string) action {
	const (
		deletes = "delete remove rm rmdir unlink trash erase destroy purge wipe"
		writes  = "write edit create update append insert replace save put patch mkdir touch modify set overwrite truncate download screenshot export undo"
		lists   = "list ls glob tree stat info exists find metadata size"
		reads   = "read get view cat open show load head tail fetch upload send attach grep search diff parse"
		verbs   = deletes + " " + writes + " " + lists + " " + reads + " move mv rename copy cp zip archive compress chmod chown"
	)
	word := cmp.Or(firstWord(verb, verbs), firstWord(t.tool, verbs))
	isTarget := anyOf(key, strings.HasPrefix, targetKeys) && !strings.HasPrefix(key, "token")
	switch {
	case in(t.tool, "Artifact Projects") && in(key, "filepath filepaths localpath"): // they are uploaded
		return reading()
	case t.tool == "Artifact" && key == "outdir":
		return editing()
	case anyOf(key, strings.Contains, "privatekey keyfile identity kubeconfig envfile") && !in(word, "read cat upload send"):
		return using()
	case in(word, deletes):
		return deleting().deep(true)
	case isTarget && (in(word, "move mv rename copy cp zip archive compress") || anyOf(key, strings.HasPrefix, "out dest save")):
		return editing().deep(in(word, "move mv rename copy cp"))
	case in(word, "move mv rename"):
		return moving()
	case in(word, "chmod chown"):
		return action{access: "permissions", loss: ifSettled}
	case in(word, writes) && (anyOf(key, strings.HasPrefix, "source src attach local input") && word != "download"):
		return reading()
	case word == "mkdir" || word == "create" && hasWord(t.tool, "directory dir folder"):
		return creating()
	case in(word, writes):
		return editing()
	case in(word, lists) || hasWord(t.tool, "info metadata stat tree") || t.tool == "search_files":
		return listing()
	case in(word, "grep search copy cp zip archive compress upload"):
		return reading().deep(true)
	case in(word, reads):
		return reading()
	}
	return touching()
}

// patch notes the files that a patch changes.
func (t *toolCall) patch(text string) {
	for line := range strings.Lines(text) {
		for _, header := range []string{"*** Add File: ", "*** Update File: ", "*** Move to: ", "*** Delete File: ", "+++ "} {
			if file, ok := strings.CutPrefix(line, header); ok {
				a := editing()
				if strings.Contains(header, "Delete") {
					a = deleting()
				}
				file, _, _ = strings.Cut(strings.TrimSpace(file), "\t")
				if header == "+++ " {
					file = strings.TrimPrefix(file, "b/")
				}
				t.path("", t.typedPath(file), a)
			}
		}
	}
}
