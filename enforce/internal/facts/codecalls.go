package facts

import (
	"slices"
	"strings"
)

// Functions of other languages by what they do, in lower case and without Node's "Sync".
const (
	evalFunctions    = "eval exec function runinthiscontext"
	processFunctions = "system popen exec execfile spawn shell_exec passthru getoutput check_output check_call qx script"
	deleteFunctions  = "rmtree remove_tree rm_rf rm_r rm removedirs rmdir unlink rimraf remove_dir remove_entry emptydir"
	moveFunctions    = "shutil.move os.rename os.replace fs.rename fileutils.mv file.rename"
	fetchFunctions   = "get post put patch delete head open uri read file_get_contents curl_init got axios goto"
	fetchNameParts   = "request fetch urlopen urlretrieve download get_response"
	connectFunctions = "httpconnection httpsconnection create_connection connect"
	writeFunctions   = "writefile write_text write_bytes file_put_contents truncate"
	readFunctions    = "readfile read_text read_bytes readtextfile file_get_contents createreadstream copyfile copy copy2 copytree"
	pathFunctions    = "path join joinpath resolve abspath realpath str glob"
)

// An invocation is a call of a function in such code.
type invocation struct {
	qualified string // as in "fs.rmsync"
	name      string // as in "rm"
	receiver  string // the value whose method it is
	first     string // the first argument in the brackets
	subject   string // what it acts on: first, or else receiver
	args      []string
}

func newInvocation(function, receiver string, args []string) invocation {
	f := invocation{qualified: strings.ToLower(function), receiver: receiver, first: head(args), subject: head(args), args: args}
	f.name = strings.TrimSuffix(f.qualified[strings.LastIndexByte(f.qualified, '.')+1:], "sync")
	// A path object's methods act on itself.
	onPath := receiver != "" && !isDynamic(receiver) && !strings.Contains(receiver, "child_process")
	if onPath && (len(args) == 0 || f.is("write_text write_bytes open")) {
		f.subject, f.args = receiver, append([]string{receiver}, args...)
	}
	return f
}

func (f invocation) is(names string) bool { return in(f.name, names) }

func (f invocation) isBare() bool { return f.name == f.qualified }

func (f invocation) isNodeSync() bool { return strings.HasSuffix(f.qualified, "sync") }

func (f invocation) isFrom(modules string) bool {
	return anyOf(f.qualified, strings.HasPrefix, modules)
}

// isOtherExec reports whether it is the exec of a pattern or a database.
func (f invocation) isOtherExec() bool {
	ofProcess := strings.Contains(f.qualified+f.receiver, "child_process") || f.isFrom("cp.") || f.isNodeSync()
	return f.name == "exec" && !f.isBare() && !ofProcess
}

func (f invocation) startsProcess() bool {
	return f.is(processFunctions) || f.is("run call") && (f.isBare() || f.isFrom("subprocess. sp."))
}

func (f invocation) deletes() bool {
	return f.is(deleteFunctions) || f.is("remove delete") && (f.isFrom("os. fs. file. deno.") || f.isNodeSync())
}

func (f invocation) moves() bool {
	return in(f.qualified, moveFunctions) || strings.HasSuffix(f.qualified, "renamesync")
}

func (f invocation) fetches() bool {
	return slices.ContainsFunc(f.args, isURL) && (f.is(fetchFunctions) || anyOf(f.name, strings.Contains, fetchNameParts))
}

func (f invocation) connects() bool {
	return f.is(connectFunctions) && strings.Count(f.first, ".") >= 2
}

func (f invocation) reads() bool {
	return f.is(readFunctions) || in(f.qualified, "file.read io.read") || f.is("read readlines binread") && looksLikePath(f.first)
}

// unknownValue is the result of a function that is not followed.
func (f invocation) unknownValue() string { return derived(append(f.args, f.receiver)...) }

// apply interprets a call by its name, and returns its value. The first case that fits decides.
func (s *scanner) apply(function, receiver string, args []string) string {
	if !s.spend(0, 16+len(receiver)+len(head(args))) {
		return hole
	}
	f := newInvocation(function, receiver, args)
	switch {
	case f.is(evalFunctions) && strings.HasPrefix(f.first, downloaded):
		s.effect("run-download")
	case f.is(evalFunctions) && startsUnknown(f.first), f.isOtherExec(): // nothing to follow
	case f.startsProcess():
		return s.process(f)
	case f.deletes():
		s.namedFile(f.subject, deleting().deep(f.name != "unlink"))
	case f.moves():
		s.namedFile(f.subject, moving())
	case f.fetches():
		s.address(s.program, f.args[slices.IndexFunc(f.args, isURL)], reading())
		return downloaded
	case f.connects():
		host, _, _ := strings.Cut(f.first, elementSep)
		s.address(s.program, host, reading())
	case f.is(writeFunctions) || f.qualified == "file.write":
		s.namedFile(f.subject, overwriting())
	case f.is("appendfile"):
		s.namedFile(f.subject, editing())
	case f.is("open fopen"):
		s.open(f)
	case f.reads():
		s.namedFile(f.subject, reading().deep(f.name == "copytree"))
	default:
		return s.evaluate(f)
	}
	return f.unknownValue()
}

// namedFile notes a file, if a value could be its name.
func (s *scanner) namedFile(value string, a action) {
	if value != "" && value != hole && !strings.Contains(value, "\n") {
		s.file(s.expandHome(value), a)
	}
}

// process runs a list of arguments, or else a command line.
func (s *scanner) process(f invocation) string {
	argv := strings.Split(s.joined(f.args, elementSep), elementSep)
	switch {
	case len(argv) > 1 && !strings.Contains(argv[0], " "):
		return s.start(argv)
	case f.first != "" && f.first != hole:
		return s.shellCode(f.first, nil)
	}
	return f.unknownValue()
}

func (s *scanner) open(f invocation) {
	mode := head(tail(f.args))
	hasPerlMode := len(f.args) == 3 && strings.Trim(mode, "<>+") == "" // open(F, "<", path)
	switch {
	case hasPerlMode && mode == "<":
		s.namedFile(f.args[2], reading())
	case hasPerlMode:
		s.namedFile(f.args[2], overwriting())
	case strings.HasPrefix(mode, "w"):
		s.namedFile(f.subject, overwriting())
	case anyOf(mode, strings.HasPrefix, "a x"):
		s.namedFile(f.subject, editing())
	default:
		s.namedFile(f.subject, reading())
		if file := strings.TrimPrefix(mode, "<"); looksLikePath(file) { // Perl's open(F, "<path")
			s.namedFile(file, reading())
		}
	}
}

// evaluate returns the value of a function that has no effect.
func (s *scanner) evaluate(f invocation) string {
	switch {
	case f.is("require") && strings.Contains(f.first, "child_process"):
		return f.first // so that its methods are known by their receiver
	case f.is("home homedir"):
		return s.home
	case f.is("getenv") || in(f.qualified, "os.environ.get deno.env.get"):
		return s.lookup(f.first)
	case f.is("expanduser expand_path expandvars"):
		return strings.Replace(s.expandHome(f.subject), "$HOME", s.home, 1)
	case f.is("joinpath") && f.subject != "":
		return s.joined(append([]string{f.receiver}, f.args...), "/")
	case f.is(pathFunctions) && f.subject != "":
		return s.joined(f.args, "/")
	case strings.Contains(f.qualified, "stdin"):
		return derived(s.stdin)
	}
	return f.unknownValue()
}
