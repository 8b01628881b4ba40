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
	for _, command := range a.call.Facts.Commands {
		if slices.Contains(a.reader.OutboundPrograms, command.Program) {
			a.readOutbound(command)
		} else {
			a.addLinksReached(command)
		}
		if slices.ContainsFunc(a.call.Facts.Risks, func(r rego.Risk) bool { return r.Kind == "publish" && r.Program == command.Program }) {
			a.reader.inText(strings.Join(command.Args, " "), a.add) // such as an image's registry
		}
	}
	a.addHosts()
	if slices.ContainsFunc(a.call.Facts.Paths, func(p rego.Path) bool { return p.Access == "delete" && (p.Zone == "home" || p.Zone == "system") }) {
		a.finality = destroys
	}
}

// addLinksReached says which part of a shared host a command reaches. A link that it only mentions is no target.
func (a *Aim) addLinksReached(command rego.Command) {
	for _, host := range a.call.Facts.Hosts {
		if host.Program != command.Program || host.Class == "loopback" || !a.reader.isShared(host.Name) {
			continue
		}
		for _, arg := range command.Args {
			if at := strings.Index(lowerASCII(arg), host.Name); at >= 0 {
				// The path of git@host:owner/name follows a colon.
				t := a.reader.siteOf(host.Name + "/" + strings.TrimLeft(arg[at+len(host.Name):], ":/"))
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

// listsRemotes reports whether a line only asks git where the project is kept.
func (a *Aim) listsRemotes() bool {
	commands := a.call.Facts.Commands
	return len(commands) == 1 && commands[0].Program == "git" &&
		slices.Contains([]string{"remote -v", "remote get-url origin", "config --get remote.origin.url"}, strings.Join(commands[0].Args, " "))
}

// printsRecords reports whether a line is one command whose output is a service's records, and no text that it was told to print.
func (a *Aim) printsRecords() bool {
	command := a.call.Facts.Commands[0]
	if len(a.call.Facts.Commands) > 1 || !slices.Contains(a.reader.OutboundPrograms, command.Program) || len(command.Args) < 2 {
		return false
	}
	reshapes := func(arg string) bool {
		return strings.HasPrefix(arg, "--jq") || strings.HasPrefix(arg, "--template") || len(arg) > 1 && arg[0] == '-' && arg[1] != '-' && strings.ContainsAny(arg, "qt")
	}
	if command.Args[1] == "create" && !slices.Contains(command.Args, "--dry-run") {
		a.verb = adds
		return true
	}
	return slices.Contains(command.Args, "--json") && !slices.ContainsFunc(command.Args, reshapes)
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
