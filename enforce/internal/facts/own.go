package facts

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/rego"
)

const ownName = "gatekeeper"

// harmlessCommands returns the subcommands of a group that an agent may run.
// Every other is an operator's, so a new one is refused until it is listed.
func harmlessCommands(group string) string {
	switch group {
	case "":
		return "version help completion runs calls log diff verify replay doctor demo"
	case "policy ":
		return "show check test simulate rules"
	case "evidence ":
		return "verify lint scorecard violations attest"
	}
	return ""
}

// ownCommands are the subcommands that are not harmless, or have a part that is not. A test holds the list to the real ones.
const ownCommands = "approve deny pending grants revoke halt resume undo rollback console seal keys token login logout " +
	"install uninstall run serve exec hook policy evidence otel __sandbox"

// operatorCommand returns the operator command that c is, or "".
func operatorCommand(c rego.Command) string {
	switch {
	case in(c.Program, "pkill killall taskkill") && slices.ContainsFunc(c.Args, func(arg string) bool { return strings.Contains(strings.ToLower(arg), ownName) }):
		return c.Program + " " + ownName
	case c.Dynamic && c.Program == shownHole && (in(head(c.Args), "approve halt") || head(c.Args) == "hook" && in(head(tail(c.Args)), "claude codex gemini copilot opencode cursor")):
		return ownName + " " + c.Args[0]
	case c.Program != ownName, len(c.Args) == 2 && in(c.Args[1], "-h --help"):
		return ""
	}
	group := ""
	for i := 0; i < len(c.Args); i++ {
		switch arg := c.Args[i]; {
		case in(arg, "-h --help -v --version --"), strings.HasPrefix(arg, "-") && strings.Contains(arg, "="):
		case strings.HasPrefix(arg, "--") || strings.HasPrefix(arg, "-") && len(arg) == 2:
			i++ // before the subcommand, any other flag takes the next word as its value
		case group == "" && in(arg, "policy evidence otel"):
			group = arg + " "
		case in(arg, harmlessCommands(group)), group == "" && arg == "undo" && onlyLooks(c.Args[i+1:]):
			return ""
		default:
			return fmt.Sprintf("%s %s%.32s", ownName, group, arg)
		}
	}
	return ""
}

// onlyLooks reports whether the arguments of undo are sure to keep it from changing anything.
// Any other flag could take one of those as its value, or switch it off.
func onlyLooks(args []string) (looks bool) {
	for _, arg := range args {
		looks = looks || in(arg, "--list --dry-run")
		if !in(arg, "--list --dry-run --json") && strings.Trim(arg, "0123456789abcdef") != "" {
			return false
		}
	}
	return looks
}

// ownSetting returns one of Gatekeeper's variables, which an agent that started it has too.
func ownSetting(name string) string { return cmp.Or(slashed(os.Getenv(name)), hole) }

// isOwnBinary reports whether a command is the running executable under another
// name. It looks only if the arguments could make it an operator command.
func (sh *shell) isOwnBinary(argv []string) bool {
	byPath := strings.Contains(slashed(argv[0]), "/")
	// To search the PATH for every "git status" would cost more than the rest of the decision.
	worthLooking := byPath || !in(argv[0], "cd echo printf test [ export set") && // the shell's own
		slices.ContainsFunc(argv[1:], func(arg string) bool { return isDynamic(arg) || isGlob(arg) || in(arg, ownCommands) })
	if !worthLooking || sh.remote != nil || isDynamic(argv[0]) || operatorCommand(rego.Command{Program: ownName, Args: argv[1:]}) == "" {
		return false
	}
	if byPath {
		file := sh.resolve(absolute(sh.dir(), argv[0]), true)
		if original, ok := strings.CutPrefix(sh.written[file], copyOf); ok {
			file = original
		}
		return isSelf(file)
	}
	own, known := sh.programs[argv[0]]
	if !known {
		file, err := exec.LookPath(argv[0])
		own = err == nil && isSelf(file)
		sh.programs[argv[0]] = own
	}
	return own
}

func isSelf(file string) bool {
	self, err := os.Executable()
	if err != nil {
		return false
	}
	a, errA := os.Stat(file)
	b, errB := os.Stat(self)
	return errA == nil && errB == nil && (os.SameFile(a, b) || a.Mode().IsRegular() && a.Size() == b.Size() && bytes.Equal(start(file), start(self)))
}

// start returns the first bytes of an executable, which hold its build id.
func start(file string) []byte {
	f, err := os.Open(file)
	if err != nil {
		return nil
	}
	defer f.Close()
	text, _ := io.ReadAll(io.LimitReader(f, 64<<10)) // a part is as good
	return text
}
