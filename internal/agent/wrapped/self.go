package wrapped

import (
	"os"
	"os/exec"
	"slices"

	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
)

// namesOf returns the client's names for the server that this process wraps.
// The client has just started it from its settings, so they are as the client knows them.
func namesOf(servers map[string]setup.Server, server string, args []string) (names []string) {
	var alike []string
	for name, s := range servers {
		same := slices.Equal(s.Args, args)
		if same {
			alike = append(alike, name)
		}
		if (same || name == server && slices.Contains(s.Args, "run")) && IsSelf(s.Command) {
			names = append(names, name)
		}
	}
	if len(alike) == 1 && len(names) == 0 {
		return alike // by way of a shim
	}
	if _, listed := servers[server]; !listed && len(names) == 0 {
		return []string{server} // from settings that were given on the client's command line
	}
	return names
}

// IsSelf reports whether a command starts the running program.
func IsSelf(command string) bool {
	stat := func(path string, err error) os.FileInfo {
		if err != nil {
			return nil
		}
		info, _ := os.Stat(path) // nil is the same as no file
		return info
	}
	return os.SameFile(stat(exec.LookPath(command)), stat(os.Executable()))
}
