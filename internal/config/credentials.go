package config

import (
	"maps"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// A Credential is what a server gets for one caller or group, over its own headers and env.
type Credential struct {
	Headers map[string]Secret `yaml:"headers"`
	Env     map[string]Secret `yaml:"env"`
}

// An Identity says whose token a server gets. Unless it is one of the two below, callers share the server's own.
type Identity string

// The identities under which each caller has a token of its own.
const (
	IdentityLogin    Identity = "login"    // from its own OAuth login
	IdentityExchange Identity = "exchange" // from an RFC 8693 exchange of the token that it came with
)

// UnmarshalText implements [encoding.TextUnmarshaler].
func (i *Identity) UnmarshalText(text []byte) error {
	return oneOf(i, text, "shared", string(IdentityLogin), string(IdentityExchange))
}

// CredentialOf returns a caller's own credential for a server or, failing that, the one of the first of its groups that has any.
func (f *File) CredentialOf(caller string, groups []string, server string) Credential {
	if c, own := f.Callers[caller].Servers[server]; own {
		return c
	}
	for _, group := range groups {
		if c, given := f.Groups[group].Servers[server]; given {
			return c
		}
	}
	return Credential{}
}

func checkCredentials(f *File) error {
	for _, name := range slices.Sorted(maps.Keys(f.Servers)) {
		if err := checkIdentity(f, "servers."+name, f.Servers[name]); err != nil {
			return err
		}
	}
	owners := map[string]map[string]Credential{}
	for name, caller := range f.Callers {
		owners["callers."+name] = caller.Servers
	}
	for name, group := range f.Groups {
		owners["groups."+name] = group.Servers
	}
	for _, owner := range slices.Sorted(maps.Keys(owners)) {
		for _, name := range slices.Sorted(maps.Keys(owners[owner])) {
			c, key := owners[owner][name], owner+".servers."+name
			switch server, known := f.Servers[name]; {
			case !known:
				return f.Source.Errorf(key, "%s.servers: %s", owner, unknown("server", name, slices.Sorted(maps.Keys(f.Servers))))
			case len(c.Headers) > 0 && len(server.Command) > 0:
				return f.Source.Errorf(key+".headers", "the server %s is a command, which gets no headers; use env", name)
			case len(c.Env) > 0 && server.URL != "":
				return f.Source.Errorf(key+".env", "the server %s is a URL, which gets no env; use headers", name)
			}
			for _, header := range slices.Sorted(maps.Keys(c.Headers)) {
				if !canSet(header) {
					return f.Source.Errorf(key+".headers."+header, "%q is not a header that can be set", header)
				}
			}
		}
	}
	return nil
}

func checkIdentity(f *File, key string, s Server) error {
	own := s.Identity == IdentityLogin || s.Identity == IdentityExchange
	shares := slices.ContainsFunc(slices.Collect(maps.Keys(s.Headers)), func(name string) bool { return strings.EqualFold(name, "Authorization") })
	switch {
	case own && s.URL == "":
		return f.Source.Errorf(key+".identity", "identity: %s needs a server with a url; for a command, give each caller an env", s.Identity)
	case own && shares:
		return f.Source.Errorf(key+".identity", "with identity: %s each caller has a token of its own; remove the server's Authorization header", s.Identity)
	case s.Identity == IdentityExchange && (f.Auth.OIDC == nil || s.OAuth.ClientID == ""):
		return f.Source.Errorf(key+".identity", "identity: exchange needs auth.oidc, and the server's oauth.client_id at that issuer")
	case s.CallerHeader != "" && len(s.Command) > 0:
		return f.Source.Errorf(key+".caller_header", "caller_header needs a server with a url")
	case s.CallerHeader != "" && (!canSet(s.CallerHeader) || strings.EqualFold(s.CallerHeader, "Authorization")):
		return f.Source.Errorf(key+".caller_header", "%q is not a header that can name the caller; use one such as X-Forwarded-User", s.CallerHeader)
	}
	return nil
}

// canSet refuses what is no header's name, and the headers that frame a request.
func canSet(name string) bool {
	lower := strings.ToLower(name)
	return httpguts.ValidHeaderFieldName(name) && !strings.HasPrefix(lower, "mcp-") &&
		!slices.Contains([]string{"host", "accept", "content-type", "content-length", "transfer-encoding", "connection"}, lower)
}
