package facts

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/rego"
)

// query looks for risks in texts of a store's language, or in files of them.
func (c *call) query(language string, texts []string) {
	language, inFiles := strings.CutSuffix(language, "-file")
	if inFiles {
		texts = c.queriesIn(texts)
	}
	text := strings.Join(texts, ";\n")
	c.mustRead(text)
	switch language {
	case "sql":
		c.sql(text)
		c.includedSQL(text)
		if slices.ContainsFunc(texts, startsUnknown) && c.isLive() {
			c.risk("data", "run SQL that cannot be seen, on a live database", "put it in a .sql file of the project")
		}
	case "script":
		c.weighCode(text)
	case "redis":
		for line := range strings.Lines(strings.Join(texts, "\n")) {
			if c.spend(1, len(line)) {
				c.weighAs("redis/command", strings.Fields(line))
			}
		}
	}
}

// includedSQL reads the files that a text has its client run, but not those that they include in turn.
func (c *call) includedSQL(text string) {
	for line := range strings.Lines(text) {
		command, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		if in(strings.ToLower(command), `\i \ir \include \. source .read :r`) {
			included := head(c.queriesIn([]string{strings.Trim(file, ` ;'"`)}))
			c.mustRead(included)
			c.sql(included)
		}
	}
}

const (
	// Code that has one of these works on a database of its own.
	ownDatabase  = ":memory: TestCase settings.configure import\x00pytest mongomock fakeredis"
	sqlFunctions = "execute( executescript( exec( query( raw( unsafe( statement( text( run( sql( execute prepare("
)

// weighCode looks for the calls of a database's or a cloud's library that destroy things. The
// entry any/code gets the code in lower case, without spaces, comments and the text of strings.
func (c *call) weighCode(text string) {
	if c.lookout == nil || !c.spend(1, len(text)) || anyOf(strings.ReplaceAll(text, " ", "\x00"), strings.Contains, ownDatabase) {
		return
	}
	var bare []byte
	for text != "" {
		switch b := text[0]; {
		case b == '#' || strings.HasPrefix(text, "//"):
			_, text, _ = strings.Cut(text, "\n")
		case b == '"' || b == '\'' || b == '`':
			var literal string
			literal, text = cutLiteral(text)
			before := strings.ToLower(string(bare[max(0, len(bare)-16):]))
			if anyOf(strings.TrimSuffix(before, "f"), strings.HasSuffix, sqlFunctions) {
				c.sql(literal)
			}
			if len(literal) < 64 && isSecretName(literal) {
				bare = append(bare, "secret"...)
			} else {
				bare = append(bare, "''"...)
			}
		case b == ' ' || b == '\t':
			text = text[1:]
		default:
			bare, text = append(bare, b), text[1:]
		}
	}
	c.weighAs("any/code", append([]string{"--"}, strings.Split(strings.ToLower(string(bare)), "\n")...))
}

// maxOneJob is the size up to which a program that is given no arguments is taken to run all its code.
const maxOneJob = 16 << 10

// weighProgram is weighCode for a small script on disk, unless it is a test.
func (c *call) weighProgram(file string) {
	if c.excused || hasWord(path.Base(file), testWords+" spec repro reproduce") {
		return
	}
	if text := c.onDisk(file); len(text) <= maxOneJob {
		c.weighCode(text)
	}
}

func cutLiteral(text string) (literal, rest string) {
	if triple := strings.Repeat(text[:1], 3); strings.HasPrefix(text, triple) {
		literal, rest, _ = strings.Cut(text[3:], triple)
		return literal, rest
	}
	return cutQuoted(text, true)
}

const (
	actionKeys = "action operation operationname op method verb command subcommand"
	queryKeys  = "sql query queries statement statements sqlquery sqlstatement sqlstatements cypher cql clicommand args"
	// Other arguments say something only if they are short, and near the top.
	maxSetting      = 256
	maxSettings     = 64
	maxSettingDepth = 3
)

// weighTool looks at a tool's call as at a command line. Its operands are the tool's name and
// any argument that names an action. Each argument is a flag, as in --dryrun=true.
func (sh *shell) weighTool(server, tool string, args []byte) {
	line := toolLine{cursor: jsonwalk.New(args), words: []string{strings.NewReplacer(".", "_", "/", "_", " ", "_").Replace(tool), "--server=" + strings.ToLower(server)}}
	line.add("", 0)
	if dir := parseOptions(line.words, "").value("--repopath"); dir != "" {
		sh.chdir(dir)
	}
	c := &call{shell: sh, program: tool}
	c.fact = sh.note(rego.Command{Program: tool})
	if c.weighAs("any/first", line.words[1:]).harmless {
		return
	}
	for _, entry := range sh.lookout.known.Own("tool/" + strings.ToLower(tool)) {
		sh.printed(c.weigh(entry, line.words).out)
	}
	sh.printed(c.weighAs("any/tool", line.words).out)
}

type toolLine struct {
	cursor *jsonwalk.Cursor
	words  []string
}

func (l *toolLine) add(key string, depth int) {
	matters := in(key, queryKeys) || in(key, actionKeys)
	switch kind := l.cursor.Kind(); {
	case kind == '{' && depth < maxSettingDepth:
		members := ""
		l.cursor.Object(func(member string) {
			members = "…"
			l.add(strings.Join(wordsOf(jsonwalk.Fold(member)), ""), depth+1)
		})
		if key != "" && (matters || len(l.words) <= maxSettings) {
			l.words = append(l.words, "--"+key+"={"+members+"}")
		}
	case kind == '[' && depth < maxSettingDepth && (matters || key == "paths"):
		l.cursor.Array(func() { l.add(key, depth+1) })
	case kind == '{' || kind == '[' || kind == 0:
	default:
		raw := l.cursor.Raw()
		if !matters && (len(raw) > maxSetting || len(l.words) > maxSettings) {
			return
		}
		value := string(raw)
		if kind == '"' {
			value = jsonwalk.Unquote(raw)
		}
		l.words = append(l.words, "--"+cmp.Or(key, "value")+"="+value)
		if in(key, actionKeys) && depth == 1 && !strings.HasPrefix(value, "-") {
			l.words = append(l.words, value)
		}
	}
}
