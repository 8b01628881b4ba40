package install

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"
)

const (
	// Marker is the flag on each command that install writes, so that uninstall
	// leaves alone what a person wrote. For a server on HTTP its value is the key
	// that held the URL, and after a comma the entry's type.
	Marker = "--installed"

	urlVariable = "GATEKEEPER_URL"
	// parked starts the keys that Codex refuses in a server on stdio. It passes over keys that it does not know.
	parked = "unwrapped_"
)

// A Server is an entry of a client's file.
type Server struct {
	Name     string
	Command  string
	Args     []string
	URL      string
	Disabled bool
	// Credentials is set if the entry has what looks like its own, and SignIn if it has the client sign in.
	Credentials, SignIn bool

	at      path
	urlKey  string
	members map[string]any
}

func (d *document) server(at path) Server {
	members := as[map[string]any](d.get(at))
	s := Server{Name: at[len(at)-1], Command: as[string](members["command"]), at: at, members: members}
	s.Args, _ = words(members["args"])
	s.Disabled = members["disabled"] == true || members["enabled"] == false
	for _, key := range []string{"url", "httpUrl"} {
		if url := as[string](members[key]); url != "" {
			s.URL, s.urlKey = url, key
		}
	}
	s.Credentials = members["bearer_token_env_var"] != nil
	for _, key := range []string{"headers", "http_headers", "env_http_headers"} {
		for header := range as[map[string]any](members[key]) {
			for _, hint := range []string{"auth", "key", "token", "secret"} {
				s.Credentials = s.Credentials || strings.Contains(strings.ToLower(header), hint)
			}
		}
	}
	s.SignIn = slices.ContainsFunc(signInKeys(), func(key string) bool {
		return members[key] != nil && members[key] != false && as[map[string]any](members[key])["enabled"] != false
	})
	return s
}

func signInKeys() []string { return []string{"oauth", "auth", "oauth_resource", "scopes"} }

func (d *document) servers(at path) (list []Server) {
	for _, name := range slices.Sorted(maps.Keys(as[map[string]any](d.get(at)))) {
		list = append(list, d.server(at.to(name)))
	}
	return list
}

// Wrapped reports whether the entry says that it starts `gatekeeper run`.
func (s Server) Wrapped() bool {
	return slices.Contains(s.ownArgs(), "run") && isGatekeeper(s.Command) || s.marker() >= 0
}

func isGatekeeper(command string) bool {
	return strings.TrimSuffix(strings.ToLower(filepath.Base(strings.ReplaceAll(command, `\`, "/"))), ".exe") == "gatekeeper"
}

// ownArgs returns the arguments before the command of a wrapped server.
func (s Server) ownArgs() []string {
	if dash := slices.Index(s.Args, "--"); dash >= 0 {
		return s.Args[:dash]
	}
	return s.Args
}

// ByHand reports whether a person wrapped the server, so that install leaves it alone.
func (s Server) ByHand() bool { return s.Wrapped() && s.marker() < 0 }

// marker returns where the Marker is among the arguments, or -1.
func (s Server) marker() int {
	if len(s.Args) == 0 || s.Args[0] != "run" {
		return -1
	}
	return slices.IndexFunc(s.ownArgs(), func(arg string) bool { return arg == Marker || strings.HasPrefix(arg, Marker+"=") })
}

// ruleName returns the name in rules and records, where a slash ends it.
func (s Server) ruleName() string { return strings.ReplaceAll(s.Name, "/", "_") }

// obstacle says why an entry cannot be wrapped as it stands.
func (s Server) obstacle() error {
	_, hasArgs := s.members["args"]
	_, wordsOnly := words(s.members["args"])
	kind := as[string](s.members["type"])
	switch {
	case s.Name == "":
		return errors.New("rules cannot name it; give it a name")
	case (s.Command == "") == (s.URL == "") || s.members["url"] != nil && s.members["httpUrl"] != nil:
		return errors.New("it needs one command or one URL")
	case hasArgs && (!wordsOnly || s.URL != ""):
		return errors.New("its args must be a list of strings, beside a command")
	case s.URL == "" && !hasArgs && strings.Contains(s.Command, " ") && !strings.ContainsAny(s.Command[:strings.IndexByte(s.Command, ' ')], `/\$`):
		return errors.New("its command holds its arguments too; move them to args")
	case s.URL == "":
		return nil
	case kind == "" && s.members["type"] != nil:
		return errors.New("its type is not a word")
	case !slices.Contains([]string{"", "http", "sse", "streamable-http", "streamableHttp"}, kind) || strings.HasPrefix(s.URL, "ws") ||
		strings.HasPrefix(s.URL, "unix:") || strings.HasPrefix(s.URL, "pipe:"):
		return errors.New("Gatekeeper speaks only stdio and HTTP") //nolint:staticcheck // a name
	case s.members["headersHelper"] != nil || s.members["http_headers_helper"] != nil || s.members["authProviderType"] != nil:
		return errors.New("it needs a sign-in that only the client can make")
	case s.members["env"] != nil || s.members["env_vars"] != nil:
		return errors.New("it has both a URL and an env; remove the env, which a server on HTTP never gets")
	}
	return nil
}

// passedOn lists the variables that Codex must be told to give a proxy, as it keeps its environment to itself.
func passedOn(args []string) []string {
	variables := []string{"GATEKEEPER_HOME", "GATEKEEPER_RUN", "GATEKEEPER_CONFIG"}
	for i, arg := range args[:max(len(args)-1, 0)] {
		if _, variable, _ := strings.Cut(args[i+1], "="); arg == "--header-env" && !strings.HasPrefix(variable, "GATEKEEPER_") {
			variables = append(variables, variable)
		} else if arg == "--bearer-env" {
			variables = append(variables, args[i+1])
		} else if arg == OwnEnvFlag {
			variables = append(variables, strings.Split(args[i+1], ",")...)
		}
	}
	return variables
}

func (d *document) headersKey() string {
	if d.toml {
		return "http_headers"
	}
	return "headers"
}

// wrap puts the program in front of a server. What the user wrote moves as it
// was written, so that the client still fills in its variables.
func (d *document) wrap(s Server, program string, policy []string) {
	args := slices.Concat([]string{"run", "--name", s.ruleName()}, flagsFor(s, policy))
	command := s.at.to("command")
	if s.URL == "" {
		d.prepend(s.at.to("args"), command, append(quoteAll(append(args, Marker, "--")...), d.literal(command)))
	} else {
		args = d.wrapURL(s, args)
	}
	d.set(command, quote(program))
	if d.toml {
		d.prepend(s.at.to("env_vars"), s.at.to("args"), quoteAll(passedOn(args)...))
	}
}

// wrapURL turns an entry on HTTP into one on stdio. Its headers become its
// environment, as a command line is no place for secrets.
func (d *document) wrapURL(s Server, args []string) []string {
	command, env, headers := s.at.to("command"), s.at.to("env"), s.at.to(d.headersKey())
	args = append(args, Marker+"="+strings.TrimSuffix(s.urlKey+","+as[string](s.members["type"]), ","))
	if s.members["type"] != nil {
		d.set(s.at.to("type"), `"stdio"`)
	}
	for i, header := range slices.Sorted(maps.Keys(as[map[string]any](d.get(headers)))) {
		if !plainKey(header) {
			d.err = cmp.Or(d.err, fmt.Errorf("%q is not the name of a header", header))
		}
		variable := fmt.Sprint("GATEKEEPER_HEADER_", i+1)
		args = append(args, "--header-env", header+"="+variable)
		d.rename(headers.to(header), variable)
	}
	d.rename(headers, "env")
	if d.toml {
		if variable := as[string](s.members["bearer_token_env_var"]); variable != "" {
			args = append(args, "--bearer-env", variable)
		}
		fromEnv := as[map[string]any](s.members["env_http_headers"])
		for _, header := range slices.Sorted(maps.Keys(fromEnv)) {
			args = append(args, "--header-env", header+"="+as[string](fromEnv[header]))
		}
		for _, key := range append(signInKeys(), "bearer_token_env_var", "env_http_headers") {
			d.rename(s.at.to(key), parked+key)
		}
	}
	url := d.literal(s.at.to(s.urlKey))
	d.rename(s.at.to(s.urlKey), "command")
	if !MayHoldSecret(s.URL) {
		d.prepend(s.at.to("args"), command, append(quoteAll(append(args, "--url")...), url))
		return args
	}
	d.prepend(s.at.to("args"), command, quoteAll(append(args, "--url-env", urlVariable)...))
	if d.get(env) == nil {
		d.insertAfter(s.at.to("args"), "env", "{"+d.member(urlVariable, url, "", false)+"}")
	} else {
		d.add(env, urlVariable, url)
	}
	return args
}

func plainKey(key string) bool {
	return key != "" && !strings.ContainsFunc(key, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`"'\=`, r) })
}

// MayHoldSecret reports whether a URL has a variable, a query, a password or a part as long as a token.
func MayHoldSecret(url string) bool {
	parts := strings.Split(url, "/")
	return strings.ContainsAny(url, "$?@") || slices.ContainsFunc(parts[min(3, len(parts)):], func(part string) bool { return len(part) >= 20 })
}

// unwrap undoes wrap. original is the file before it, or empty if that is not known.
func (d *document) unwrap(s Server, original *document) {
	args, own := s.at.to("args"), s.ownArgs()
	if vars, _ := words(s.members["env_vars"]); d.toml {
		for _, variable := range passedOn(own) {
			if i := slices.Index(vars, variable); i >= 0 {
				d.remove(s.at.to("env_vars").at(i))
				vars = slices.Delete(vars, i, i+1)
			}
		}
		d.tidy(s.at.to("env_vars"), original)
	}
	if _, was, onHTTP := strings.Cut(s.Args[s.marker()], "="); onHTTP {
		d.unwrapURL(s, was, original)
		return
	}
	d.set(s.at.to("command"), d.literal(args.at(len(own)+1)))
	for range len(own) + 2 {
		d.remove(args.at(0))
	}
	d.tidy(args, original)
}

func (d *document) unwrapURL(s Server, was string, original *document) {
	env, headers := s.at.to("env"), s.at.to(d.headersKey())
	urlKey, kind, _ := strings.Cut(was, ",")
	for variable := range as[map[string]any](s.members["env"]) {
		// It would be sent to the server, as a header.
		if !slices.ContainsFunc(s.Args, func(arg string) bool { return arg == variable || strings.HasSuffix(arg, "="+variable) }) {
			d.err = cmp.Or(d.err, fmt.Errorf("its env has gained %s, which a server on HTTP cannot keep", variable))
		}
	}
	url := ""
	for i, arg := range s.Args[:len(s.Args)-1] {
		switch value := s.Args[i+1]; arg {
		case "--url":
			url = d.literal(s.at.to("args").at(i + 1))
		case "--url-env":
			url = d.literal(env.to(value))
			d.remove(env.to(value))
		case "--header-env":
			if header, variable, _ := strings.Cut(value, "="); plainKey(header) {
				d.rename(env.to(variable), header)
			}
		}
	}
	if url == "" || !plainKey(urlKey) {
		d.err = cmp.Or(d.err, errors.New("its URL is gone"))
	}
	d.rename(env, d.headersKey())
	d.tidy(headers, original)
	d.remove(s.at.to("args"))
	d.set(s.at.to("command"), url)
	d.rename(s.at.to("command"), urlKey)
	if kind != "" && s.members["type"] != nil {
		d.set(s.at.to("type"), quote(kind))
	}
	for key := range s.members {
		if was, found := strings.CutPrefix(key, parked); found && d.toml {
			d.rename(s.at.to(key), was)
		}
	}
}
