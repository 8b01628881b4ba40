package dialect

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent/claude"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
)

// Tools gives an agent's built-in tools the names that policies use, which are
// Claude Code's. A tool that is not listed keeps its name, and can do anything.
type Tools map[string]string

// Patch stands in [Tools] for a tool that applies a patch. Its call is a Write if it only adds files, and otherwise an Edit.
const Patch = "apply_patch"

// Call returns the call of a tool, as a policy knows it. args may be an object or
// its JSON in a string. Even with an error, the call has its names.
func (t Tools) Call(name string, args jsontext.Value, dir string) (c event.Call, err error) {
	c = event.Call{Name: name, Tool: cmp.Or(t[name], name), Args: []byte("{}")}
	if name == "" {
		return c, errors.New("it names no tool")
	}
	if c.Dir, err = filepath.Abs(dir); err != nil { // a hook starts in the agent's folder
		return c, fmt.Errorf("finding its cwd: %w", err)
	}
	members, err := arguments(args, c.Tool == Patch || c.Tool == "Edit")
	if err == nil && t[name] != "" {
		c.Tool, members, err = respell(c.Tool, members)
	}
	if err != nil {
		return c, fmt.Errorf("the arguments of %s cannot be read: %w", name, err)
	}
	if c.Tool == "Bash" && strings.HasSuffix(name, "powershell") {
		members["shell"] = jsontext.Value(`"powershell"`) // by which its line is read in that language
	}
	c.Args, c.Definition = Encode(members), &enforce.Tool{Name: c.Tool}
	if t[name] != "" {
		c.Definition = claude.Tool(c.Tool)
	}
	if strings.Contains(t[name], "McpResource") {
		c.Server = members.Text("server")
	}
	if c.Server != "" && c.Tool == "ReadMcpResourceTool" {
		c.Request = event.ResourceRead
	}
	return c, nil
}

func arguments(args jsontext.Value, mayBePatch bool) (members Object, err error) {
	if args.Kind() == '"' {
		text := strings.TrimPrefix(Object{"": args}.Text(""), "\ufeff")
		if mayBePatch && jsontext.Value(text).Kind() != '{' {
			return Object{"patch": args}, nil
		}
		args = jsontext.Value(text)
	}
	if args.Kind() != '{' {
		return nil, errors.New("they are not an object")
	}
	return members, decode(args, &members)
}

// respell gives a tool's arguments the shape that they have in Claude Code.
func respell(tool string, args Object) (string, Object, error) {
	patch := args.Text("command", "patchText", "patch", "input")
	if tool == Patch || tool == "Edit" && strings.Contains(patch, beginPatch) && len(args) == 1 {
		return readPatch(args)
	}
	for _, pair := range strings.Fields(spellings(tool)) {
		theirs, ours, _ := strings.Cut(pair, "=")
		if !args.Has(theirs) {
			continue
		}
		if args.Has(ours) && string(args[ours]) != string(args[theirs]) {
			return tool, nil, fmt.Errorf("%s and %s are both given, and mean the same", theirs, ours)
		}
		args[ours] = args[theirs]
		delete(args, theirs)
	}
	switch tool {
	case "WebFetch":
		return tool, args, addURLs(args)
	case "Bash":
		return tool, args, addPatch(args)
	}
	return tool, args, nil
}

// spellings lists other agents' names for a tool's arguments, each with Claude Code's.
func spellings(tool string) string {
	const file = "path=file_path filePath=file_path absolute_path=file_path "
	switch tool {
	case "Bash":
		return "cmd=command input=command chars=command"
	case "Read":
		return file + "include=paths"
	case "Write":
		return file + "file_text=content contents=content"
	case "Edit":
		return file + "old_str=old_string oldString=old_string new_str=new_string newString=new_string code=new_string replaceAll=replace_all"
	case "NotebookEdit":
		return "filePath=notebook_path newCode=new_source"
	case "Grep":
		return "dir_path=path query=pattern include=glob include_pattern=glob includePattern=glob"
	case "Glob", "LS":
		return "dir_path=path query=pattern"
	}
	return ""
}

// addURLs names the addresses of a fetch that has them in a list, or in its prompt.
func addURLs(args Object) error {
	urls := args.Texts("urls")
	if !args.Has("urls") {
		for _, url := range regexp.MustCompile(`(?i)\b[a-z][a-z0-9+.-]*:[/\\]+\S+|\bhttps?:\S+`).FindAllString(args.Text("prompt"), -1) {
			urls = append(urls, strings.TrimRight(url, `.,;:!?)"'>`))
		}
	} else if urls == nil {
		return errors.New("urls is not a list of strings")
	}
	if len(urls) > 0 && !args.Has("url") {
		args["url"] = jsontext.Value(Encode(urls[0]))
		urls = urls[1:]
	}
	delete(args, "urls")
	if len(urls) > 0 {
		args["urls"] = jsontext.Value(Encode(urls))
	}
	return nil
}

// OfServer makes a call that of an MCP server's tool.
func OfServer(c event.Call, server, tool string) event.Call {
	c.Server, c.Tool, c.Definition, c.Request = server, tool, nil, event.ToolCall
	return c
}

// Plain returns a name with _ for each character that some agent replaces.
func Plain(name string) string {
	return strings.Map(func(r rune) rune {
		if r >= '0' && r <= '9' || r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' {
			return r
		}
		return '_'
	}, name)
}

// Split takes SERVER, a separator and TOOL apart. Either may hold the separator, so the
// longest of the known servers decides.
func Split(name, separator string, servers []string) (server, tool string) {
	letters := []rune(name)
	for _, known := range servers {
		prefix := Plain(known + separator) // which has a byte for each letter
		if len(letters) <= len(prefix) {
			continue
		}
		start := string(letters[:len(prefix)])
		fits := strings.EqualFold(Plain(start), prefix) && strings.HasSuffix(start, separator)
		if fits && (len(known) > len(server) || len(known) == len(server) && strings.HasPrefix(name, known)) {
			server, tool = known, string(letters[len(prefix):])
		}
	}
	return strings.ReplaceAll(server, "/", "_"), tool // as install names it, since a slash ends a server's name in a rule
}

// Joined returns the [event.Call.Place] of a name that is known to be a server's and its
// tool's. For a server that is in no settings, the first separator ends its name.
func Joined(name, separator string) func(event.Call, []string) event.Call {
	return func(c event.Call, servers []string) event.Call {
		server, tool := Split(name, separator, servers)
		if server == "" {
			server, tool, _ = strings.Cut(name, separator)
		}
		if server == "" || tool == "" {
			return c
		}
		return OfServer(c, server, tool)
	}
}
