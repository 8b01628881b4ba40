package install

import (
	"maps"
	"slices"
	"strings"
)

const (
	// SandboxFlag may be among an installation's policy flags. It goes only to servers that have a command.
	SandboxFlag = "--sandbox"
	// SandboxEnvFlag names the variables that the client's settings give a server, which it gets although they are secret.
	SandboxEnvFlag = "--sandbox-env"
)

func unconfined(policy []string) []string {
	return slices.DeleteFunc(slices.Clone(policy), func(flag string) bool { return flag == SandboxFlag })
}

// flagsFor returns the policy flags as one server takes them.
func flagsFor(s Server, policy []string) []string {
	if s.URL != "" || !slices.Contains(policy, SandboxFlag) {
		return unconfined(policy)
	}
	names := slices.Sorted(maps.Keys(as[map[string]any](s.members["env"])))
	for _, name := range as[[]any](s.members["env_vars"]) {
		names = append(names, as[string](name))
	}
	names = slices.DeleteFunc(names, func(name string) bool { return name == "" || !plainKey(name) })
	if len(names) == 0 {
		return policy
	}
	return append(slices.Clone(policy), SandboxEnvFlag, strings.Join(names, ","))
}
