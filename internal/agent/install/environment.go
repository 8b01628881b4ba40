package install

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Clients withhold variables from what they start. These flags get Gatekeeper its own.
const (
	// EnvFileFlag names the file in which install saved them.
	EnvFileFlag = "--env-file"
	// OwnEnvFlag lists those that the client passes only because install asked, and that the server is not to get.
	OwnEnvFlag = "--own-env"
)

const (
	networkVariables = "HTTPS_PROXY HTTP_PROXY NO_PROXY https_proxy http_proxy no_proxy SSL_CERT_FILE SSL_CERT_DIR"
	// basicVariables are those that even a client which passes next to nothing passes, in upper case.
	basicVariables = "HOME USER LOGNAME PATH SHELL TERM LANG LC_ALL TZ TMPDIR TEMP TMP PATHEXT SYSTEMROOT USERPROFILE APPDATA LOCALAPPDATA"
	keyVariable    = "GATEKEEPER_HMAC_KEY"
)

func among(list, name string) bool { return slices.Contains(strings.Fields(list), name) }

// isPlace reports whether a variable moves Gatekeeper's folders or an agent's settings.
func isPlace(name string) bool {
	return among("GATEKEEPER_HOME XDG_CONFIG_HOME XDG_STATE_HOME", name) ||
		name != "" && slices.ContainsFunc(agent.All(), func(a agent.Agent) bool { return a.Home == name })
}

func isOTel(name string) bool { return strings.HasPrefix(name, "OTEL_") }

// passes reports whether a client gives a server a variable of the user's shell.
func (c Client) passes(s Server, name, value string) bool {
	listed, _ := words(s.members["env_vars"])
	switch c.Passing {
	case agent.PassesNoOTel:
		return !isOTel(name)
	case agent.PassesListed, agent.PassesBasic:
		return among(basicVariables, strings.ToUpper(name)) || slices.Contains(listed, name)
	case agent.PassesNoToken:
		const credential = `(?i)^([^=]*(TOKEN|SECRET|PASSW|KEY|AUTH|CRED|PRIVATE|CERT)|(DATABASE_URL|DB_URI|CONNECTION_STRING|CLIENT_ID|SLACK_WEBHOOK_URL)=)|://[^:/]+:[^@]+@`
		return !regexp.MustCompile(credential).MatchString(name + "=" + value)
	}
	return true
}

// needed returns the names of the variables that Gatekeeper depends on: the config's, and its own that are set.
func (in Installer) needed() (names []string) {
	names = slices.DeleteFunc(slices.Clone(in.Variables), func(name string) bool { return among(basicVariables, name) })
	for _, entry := range os.Environ() {
		name, value, _ := strings.Cut(entry, "=")
		if value != "" && (isOTel(name) || isPlace(name) || among(networkVariables, name) || in.Database && strings.HasPrefix(name, "PG")) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// toSave returns the variables to keep on disk. What a client hands on as it is today stays off it.
func (in Installer) toSave() map[string]string {
	values := map[string]string{}
	for _, name := range in.needed() {
		value, set := os.LookupEnv(name)
		switch {
		case !set, name == keyVariable:
		case in.Client.Passing == agent.PassesNoOTel && !isOTel(name):
		case in.Client.Passing == agent.PassesListed && !isOTel(name) && !isPlace(name):
		default:
			values[name] = value
		}
	}
	return values
}

// toList returns the variables that Codex is to pass for Gatekeeper alone.
func (in Installer) toList(s Server) []string {
	if in.Client.Passing != agent.PassesListed {
		return nil
	}
	always := "XDG_CONFIG_HOME XDG_STATE_HOME OTEL_EXPORTER_OTLP_ENDPOINT OTEL_EXPORTER_OTLP_PROTOCOL OTEL_EXPORTER_OTLP_HEADERS " + keyVariable + " " + networkVariables
	theirs, _ := words(s.members["env_vars"])
	return slices.DeleteFunc(setup.Distinct(append(strings.Fields(always), in.needed()...)...), func(name string) bool {
		return slices.Contains(theirs, name) || slices.Contains(passedOn(nil), name) || strings.Contains(name, ",") || as[map[string]any](s.members["env"])[name] != nil
	})
}

// saved is the format of a file of variables.
type saved struct {
	V   int               `json:"v"`
	Env map[string]string `json:"env"`
}

const savedVersion = 1

// savedFolder holds a file of variables for each client that is set up for a project, or with "" for the user.
func savedFolder(home, project string) string {
	if resolved, err := filepath.EvalSymlinks(project); err == nil && project != "" {
		project = resolved
	}
	return filepath.Join(home, state.Installs, "env-"+recorder.Commit([]byte(project)).SHA256[:16])
}

// save returns the change that leaves a file with just some variables, or removes it for nil. It shows only their names.
func save(name string, values map[string]string) (*Change, error) {
	f, err := read(name)
	if err != nil {
		return nil, err
	}
	var old saved
	_ = json.Unmarshal(f.raw, &old) // one that is damaged is replaced
	var before, after strings.Builder
	for _, name := range slices.Sorted(maps.Keys(old.Env)) {
		before.WriteString(name + "=(hidden)\n")
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if was, had := old.Env[name]; had && was != values[name] {
			after.WriteString(name + "=(another value)\n")
		} else {
			after.WriteString(name + "=(hidden)\n")
		}
	}
	f.doc = &document{text: before.String()}
	c := &Change{File: f, text: after.String(), private: true, receipt: receipt{Folder: true}}
	if values != nil {
		c.after, err = json.Marshal(saved{savedVersion, values})
	}
	return c, err
}

// Restore sets the variables that install saved and the client has withheld, and returns their names.
// file is the value of [EnvFileFlag]. Settings for teammates have none: each
// person's variables, if any, are then found by the state folder and the project.
func Restore(file, home, project string) (names []string, err error) {
	files := []string{file}
	if file == "" {
		files = nil
		folder := savedFolder(home, project)
		entries, _ := os.ReadDir(folder) // usually there is none, and a state folder that cannot be read stops every call
		for _, entry := range entries {
			if filepath.Ext(entry.Name()) == ".json" {
				files = append(files, filepath.Join(folder, entry.Name()))
			}
		}
	}
	for _, file := range files {
		values, err := readSaved(file)
		if err != nil {
			return nil, fmt.Errorf("the variables that install saved in %s cannot be read (%w); run `gatekeeper install` again", file, err)
		}
		for name, value := range values {
			if _, set := os.LookupEnv(name); !set && os.Setenv(name, value) == nil {
				names = append(names, name)
			}
		}
	}
	return names, nil
}

func readSaved(file string) (map[string]string, error) {
	var s saved
	f, err := read(file)
	switch {
	case err != nil:
		return nil, err
	case !f.Exists:
		return nil, fs.ErrNotExist
	case json.Unmarshal(f.raw, &s) != nil || s.V != savedVersion:
		return nil, errors.New("it is damaged, or of a later version")
	}
	// The saved headers are credentials for the saved collector alone.
	for _, signal := range []string{"", "TRACES_", "METRICS_"} {
		name := "OTEL_EXPORTER_OTLP_" + signal + "ENDPOINT"
		if given := os.Getenv(name); given != "" && given != s.Env[name] {
			maps.DeleteFunc(s.Env, func(name, _ string) bool { return strings.HasPrefix(name, "OTEL_EXPORTER_") })
		}
	}
	return s.Env, nil
}

// Without returns an environment without the first entry of each name. A later one is the config's for that server.
func Without(env, names []string) []string {
	for _, name := range setup.Distinct(names...) {
		if i := slices.Index(env, name+"="+os.Getenv(name)); i >= 0 {
			env = slices.Delete(env, i, i+1)
		}
	}
	return env
}
