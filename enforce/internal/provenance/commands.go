package provenance

import (
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/vocabulary"
	"github.com/gatekeeper/gatekeeper/rego"
)

// readCommands takes the hosts that a command line reaches, and the parties of programs that
// send without naming a host. Most of what cannot be taken back is among the call's risks.
func (a *Aim) readCommands() {
	shared, publishing := map[string][]string{}, map[string]bool{} // by program
	for _, host := range a.call.Facts.Hosts {
		if host.Class != "loopback" && a.reader.isShared(host.Name) && !slices.Contains(shared[host.Program], host.Name) {
			shared[host.Program] = append(shared[host.Program], host.Name)
		}
	}
	for _, risk := range a.call.Facts.Risks {
		publishing[risk.Program] = publishing[risk.Program] || risk.Kind == "publish"
	}
	for _, command := range a.call.Facts.Commands {
		if slices.Contains(a.reader.OutboundPrograms, command.Program) {
			a.readOutbound(command)
		} else {
			a.addLinksReached(command, shared[command.Program])
		}
		a.addPackageRun(command)
		if publishing[command.Program] {
			a.reader.inText(strings.Join(command.Args, " "), a.add) // such as an image's registry
		}
	}
	a.addHosts()
	if slices.ContainsFunc(a.call.Facts.Paths, func(p rego.Path) bool { return p.Access == "delete" && (p.Zone == "home" || p.Zone == "system") }) {
		a.finality = destroys
	}
}

// addPackageRun takes the package that a command would fetch and run with no question of its own.
func (a *Aim) addPackageRun(command rego.Command) {
	fetches := a.reader.words.Is("runs-package", command.Program)
	var packages []string
	for _, arg := range command.Args {
		flag, value, _ := strings.Cut(arg, "=")
		if a.reader.words.Is("runs-package", command.Program+"_"+flag) {
			fetches = true
		} else if flag == "--package" || flag == "--from" || flag == "--with" {
			packages = append(packages, value)
		} else if !strings.HasPrefix(arg, "-") && !only(arg, digits+".") && arg != "exec" {
			packages = append(packages, arg)
			break
		}
	}
	for i := 0; fetches && i < len(packages); i++ {
		name := packages[i]
		if at := strings.LastIndexByte(name, '@'); at > 0 && (name[at+1:] == "latest" || only(name[at+1:], digits+".^~")) {
			name = name[:at]
		}
		a.add(nameOf(name))
	}
}

// addLinksReached says which part of a shared host a command reaches. A link that it only mentions is no target.
func (a *Aim) addLinksReached(command rego.Command, hosts []string) {
	for _, host := range hosts {
		for _, arg := range command.Args {
			if at := strings.Index(lowerASCII(arg), host); at >= 0 {
				// The path of git@host:owner/name follows a colon.
				t := a.reader.siteOf(host + "/" + strings.TrimLeft(arg[at+len(host):], ":/"))
				t.unknown = command.Dynamic && strings.Contains(t.value, "…")
				a.add(t)
			} else if t := a.reader.typed(arg); t.kind == site && t.odd { // the same host, perhaps, in another spelling
				a.add(t)
			}
		}
	}
}

func (r *Reader) isShared(host string) bool { return strings.Contains(r.siteOf(host).value, "/") }

// mayWrite reports whether an argument can make an API's request anything but a GET from that API.
func mayWrite(arg string) bool {
	return strings.HasPrefix(arg, "-") && !slices.Contains([]string{"--jq", "-q", "--paginate"}, arg) || strings.Contains(arg, "://")
}

// What a command prints, if that is its own work and no text that it has read.
const (
	remotes = "remotes" // where git says that the project is kept
	newLink = "link"    // to what gh has just made
	records = "records" // gh's, in JSON
)

// output returns what a line prints, or "". It must be one command, with no path or variable that could make it print anything else.
func (a *Aim) output() string {
	i := slices.IndexFunc(a.args, func(g argument) bool { return g.isCalled("command", "cmd") })
	if i < 0 || len(a.call.Facts.Commands) != 1 || a.call.Facts.Commands[0].Dynamic {
		return ""
	}
	line, args := strings.TrimSpace(a.args[i].value), a.call.Facts.Commands[0].Args
	reshapes := func(arg string) bool {
		return strings.HasPrefix(arg, "--jq") || strings.HasPrefix(arg, "--template") || len(arg) > 1 && arg[0] == '-' && arg[1] != '-' && strings.ContainsAny(arg, "qt")
	}
	switch {
	case slices.Contains([]string{"git remote -v", "git remote get-url origin", "git config --get remote.origin.url"}, line):
		return remotes
	case !strings.HasPrefix(line, "gh ") || len(args) < 2 || !slices.Contains([]string{"pr", "issue", "repo", "release", "run", "search"}, args[0]):
		return ""
	case args[1] == "create" && !strings.Contains(line, "--dry-run"):
		return newLink
	case slices.Contains(args, "--json") && !slices.ContainsFunc(args, reshapes):
		return records
	}
	return ""
}

func (a *Aim) readOutbound(command rego.Command) {
	subcommand := vocabulary.Split(strings.Join(command.Args[:min(len(command.Args), 2)], " "))
	verb := a.reader.verbIn(subcommand)
	if slices.Contains(subcommand[:min(len(subcommand), 1)], "api") {
		verb = reads
		if slices.ContainsFunc(command.Args, mayWrite) {
			verb = changes
		}
	}
	if verb == reads && !strings.Contains(command.Program, "mail") {
		return
	}
	if verb == publishes {
		a.finality = verb
	}
	a.readCredentials(append([]string{command.Program}, subcommand...), verb, nil)
	flag := ""
	for _, arg := range command.Args {
		value := arg
		if strings.HasPrefix(arg, "-") {
			flag, value, _ = strings.Cut(arg, "=")
		}
		_, route, isRoute := strings.Cut("/"+value, "/repos/")
		switch {
		case value == "":
			continue
		case flag == "-R" || a.roleOf(argument{words: vocabulary.Split(flag)}) != "":
			for party := range strings.SplitSeq(value, ",") {
				a.addParty(party)
			}
		case isRoute && !strings.HasPrefix(route, "{"):
			steps := strings.SplitN(route, "/", 3)
			a.add(nameOf(strings.Join(steps[:min(len(steps), 2)], "/")))
		default:
			a.reader.inText(value, a.add)
		}
		flag = ""
	}
}
