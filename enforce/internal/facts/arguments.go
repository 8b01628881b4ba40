package facts

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"unicode"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/rego"
)

// A role is what an argument is for, going by its name.
type role int

const (
	roleOther   role = iota // a path or a URL, if it is written as one
	roleText                // data, with all that is in it
	roleData                // data, though the members of an object in it may not be
	roleSetting             // says how to read the others
	roleEnv
	roleCommand
	roleArgv
	roleCode
	rolePatch
	roleDir
	rolePath
	roleAddress
	roleFilter // globs on the files that a search reads
)

const (
	textKeys = "content contents text body message msg description title comment note notes summary prompt query q pattern regex search " +
		"oldstring newstring oldstr newstr oldtext newtext newsource filetext replacement replace find todos plan thought reason " +
		"question questions answer subject html markdown sql value observations exclude excludes excludepatterns ignore selector " +
		"xpath jsonpath keypath fieldpath label labels headers snippet instructions explanation justification filecontent codeedit"
	commandKeys = "command commands cmd cmds commandline cmdline shellcommand bashcommand shellscript bash shell exec run script program executable"
	shellWords  = "bash shell sh zsh terminal exec execute run command cmd process powershell pwsh tmux repl stdin eval"
	runWords    = shellWords + " evaluate python node js javascript interpreter"
	editorVerbs = "view create str_replace insert undo_edit delete rename read write append list"
)

// An argument is a string, or a list of them, with a role.
type argument struct {
	key    string // folded, without separators
	role   role
	object int // which object it is a member of
	values []string
	isList bool
}

func roleOf(key, tool string) role {
	switch {
	// A workflow's script only starts agents, whose calls are judged. A project's path is not on this disk.
	case tool == "Workflow" && in(key, "script args"), tool == "Projects" && key == "path":
		return roleText
	case in(key, "glob globs include includepattern") && hasWord(tool, "grep rg ripgrep search"):
		return roleFilter
	case in(key, "text input keys chars data stdin line") && hasWord(tool, "bash shell terminal tmux process stdin"):
		return roleCommand
	case key == "input" && hasWord(tool, "patch"), in(key, "patch diff"):
		return rolePatch
	case in(key, textKeys):
		return roleText
	case in(key, "code source") && hasWord(tool, runWords):
		return roleCode
	case key == "code":
		return roleText
	case in(key, "action operation op language lang recursive"), hasWord(tool, "push") && in(key, "force forcewithlease branch ref refspec remotebranch"):
		return roleSetting
	case in(key, "env environment"):
		return roleEnv
	case in(key, commandKeys):
		return roleCommand
	case in(key, "args argv arguments"):
		return roleArgv
	case in(key, "cwd workdir workingdir workingdirectory execdir"):
		return roleDir
	case anyOf(key, strings.HasSuffix, "path paths file files filename filenames dir dirs directory directories folder") && !strings.HasSuffix(key, "profile"):
		return rolePath
	case anyOf(key, strings.HasSuffix, "url urls uri uris endpoint hostname") || in(key, "host hosts href"):
		return roleAddress
	case in(key, sourceKeys+" "+targetKeys) && hasWord(tool, "move rename copy mv cp"):
		return rolePath
	case hasWord(tool, "write create save add insert update set store post send log echo print append edit") &&
		!anyOf(key, strings.Contains, "source src dest dst target attach image location") && (key != "name" || !hasWord(tool, "file")):
		return roleData
	}
	return roleOther
}

// hasWord reports whether a name such as "read_file" or "WebFetch" has a word from a list.
func hasWord(name, list string) bool { return firstWord(name, list) != "" }

func firstWord(name, list string) string {
	if name == "PowerShell" {
		name = "powershell"
	}
	start := 0
	for i, r := range name + "_" {
		letter := unicode.IsLetter(r)
		if letter && (i == start || !unicode.IsUpper(r) || unicode.IsUpper(rune(name[i-1]))) {
			continue
		}
		if word := strings.ToLower(name[min(start, i):i]); in(word, list) {
			return word
		}
		if start = i; !letter {
			start++
		}
	}
	return ""
}

// A collector gathers the arguments that can give facts. It decodes no others.
type collector struct {
	jsonwalk.Cursor
	tool    string
	found   []argument
	names   *Names
	objects int
	depth   int
	err     error
}

func collect(names *Names, tool string, args []byte) ([]argument, error) {
	c := collector{Cursor: *jsonwalk.New(args), tool: tool, names: names}
	c.value(argument{})
	if !slices.ContainsFunc(c.found, func(a argument) bool { return a.role != roleEnv && (a.role != roleSetting || a.key == "force") }) {
		return nil, c.err
	}
	return c.found, c.err
}

var errTooDeep = errors.New("the arguments are nested too deeply")

func (c *collector) value(a argument) {
	c.depth++
	defer func() { c.depth-- }()
	if c.depth >= maxNesting {
		c.err = errTooDeep
	}
	switch c.Kind() {
	case '{':
		c.object(a.role == roleEnv)
	case '[':
		a.isList = true
		c.Array(func() {
			if k := c.Kind(); k == '{' || k == '[' {
				c.value(argument{key: a.key, role: a.role, object: a.object})
			} else {
				c.scalar(&a)
			}
		})
	default:
		c.scalar(&a)
	}
	if len(a.values) > 0 {
		c.found = append(c.found, a)
	}
}

func (c *collector) scalar(a *argument) {
	raw := c.Raw()
	switch {
	case len(raw) == 0:
	case raw[0] != '"':
		if a.role == roleSetting || a.isList && (a.role == roleArgv || a.role == roleCommand) {
			a.values = append(a.values, string(raw))
		}
	case a.role == roleData:
	case a.role != roleOther:
		a.values = append(a.values, jsonwalk.Unquote(raw))
	case bytes.ContainsAny(raw[:min(len(raw), 6*maxPathLen)], `/\~`) || raw[1%len(raw)] == '.':
		if s := jsonwalk.Unquote(raw); isURL(s) && !strings.ContainsAny(s, " \n") || looksLikePath(s) {
			a.values = append(a.values, s)
		}
	}
}

func (c *collector) object(isEnv bool) {
	c.objects++
	id := c.objects
	var keys map[string]string
	c.Members(func(raw []byte) {
		if isEnv {
			if c.Kind() == '"' {
				c.found = append(c.found, argument{role: roleEnv, values: []string{jsonwalk.Unquote(raw) + "=" + jsonwalk.Unquote(c.Raw())}})
			}
			return
		}
		n := c.names.of(c.tool, raw)
		if n.role == roleText {
			return
		}
		if n.role >= roleCommand {
			key := jsonwalk.Unquote(raw)
			folded := jsonwalk.Fold(key)
			if other, ok := keys[folded]; ok && c.err == nil {
				c.err = &rego.AmbiguousError{Key: other, Other: key}
			}
			if keys == nil {
				keys = map[string]string{}
			}
			keys[folded] = key
		}
		c.value(argument{key: n.key, role: n.role, object: id})
	})
}

const (
	sourceKeys = "source src from old original input"
	targetKeys = "destination dest dst target to new output out save"
)
