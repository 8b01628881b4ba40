package config

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/auth/oauth"
)

// Team holds the top-level keys of a shared service.
type Team struct {
	Required Required          `yaml:"required"`
	Groups   map[string]Group  `yaml:"groups"`
	Callers  map[string]Caller `yaml:"callers"`
	Auth     Auth              `yaml:"auth"`
}

// A Caller is an agent that authenticates to the service.
type Caller struct {
	Token   []TokenHash           `yaml:"token"` // two while one replaces the other
	Groups  []string              `yaml:"groups"`
	Policy  *Rules                `yaml:"policy"`
	Servers map[string]Credential `yaml:"servers"`
}

// A TokenHash is the SHA-256 of a token.
type TokenHash [sha256.Size]byte

// UnmarshalText implements [encoding.TextUnmarshaler]. Its error leaves out the text, which may be the token itself.
func (t *TokenHash) UnmarshalText(text []byte) error {
	sum, err := hex.DecodeString(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(string(text))), "sha256:"))
	if err != nil || len(sum) != len(t) {
		return errors.New("this must be a token's hash, as sha256: and 64 hex digits; `gatekeeper token NAME` makes both")
	}
	copy(t[:], sum)
	return nil
}

// Auth says how agents reach `serve`, and who vouches for those without a token of their own.
type Auth struct {
	URL  string `yaml:"url"`
	OIDC *OIDC  `yaml:"oidc"`
	TLS  struct {
		Cert string `yaml:"cert"`
		Key  string `yaml:"key"`
	} `yaml:"tls"`
}

// OIDC names an issuer of JWTs.
type OIDC struct {
	Issuer      string   `yaml:"issuer"`
	Audience    []string `yaml:"audience"`
	Claim       string   `yaml:"claim"`
	GroupsClaim string   `yaml:"groups_claim"`
	Scopes      []string `yaml:"scopes"`
	OnlyListed  bool     `yaml:"only_listed"`
	CAFile      string   `yaml:"ca_file"`
}

// OAuth configures the sign-in to a server.
type OAuth struct {
	ClientID     Template `yaml:"client_id"`
	ClientSecret Secret   `yaml:"client_secret"`
	Scopes       []string `yaml:"scopes"`
	Port         int      `yaml:"port"`
	Audience     string   `yaml:"audience"` // for an exchange
}

type callerBudget struct {
	Budget
	Per Duration `yaml:"per"`
}

func (b callerBudget) policy() enforce.CallerBudget {
	p := enforce.CallerBudget{Seconds: int64(time.Duration(b.Per) / time.Second)}
	p.Calls, p.CostMicros = value(b.Calls).Max, value(b.Cost).Max
	return p
}

// CallerTokens returns the caller that each token's hash stands for.
func (f *File) CallerTokens() auth.Tokens {
	tokens := auth.Tokens{}
	for name, caller := range f.Callers {
		for _, hash := range caller.Token {
			tokens[hash] = name
		}
	}
	return tokens
}

func checkTeam(f *File) error {
	for _, name := range slices.Sorted(maps.Keys(f.Servers)) {
		switch s, key := f.Servers[name], "servers."+name; {
		case s.Policy != nil && s.Policy.PerCaller != nil:
			return f.Source.Errorf(key+".policy.caller_budgets", "caller_budgets count the calls to all servers; give them at the top, or for a caller")
		case s.OAuth.Port > 65535:
			return f.Source.Errorf(key+".oauth.port", "%d is not a port", s.OAuth.Port)
		case s.OAuth.ClientSecret != "" && s.OAuth.ClientID == "":
			return f.Source.Errorf(key+".oauth", "a client_secret needs its client_id")
		}
	}
	return errors.Join(checkCallers(f), checkGroups(f), checkCredentials(f), checkAuth(f))
}

// checkCallers makes sure that a token stands for one agent.
func checkCallers(f *File) error {
	owners := map[TokenHash]string{}
	for _, name := range slices.Sorted(maps.Keys(f.Callers)) {
		key := "callers." + name
		if err := auth.CheckName(strings.TrimPrefix(name, auth.IssuedPrefix)); err != nil {
			return f.Source.Errorf(key, "callers: %w", err)
		}
		for i, hash := range f.Callers[name].Token {
			switch other, taken := owners[hash]; {
			case strings.HasPrefix(name, auth.IssuedPrefix):
				return f.Source.Errorf(key+".token", "names that start with %s are those of auth.oidc, and take no token", auth.IssuedPrefix)
			case hash == TokenHash{} || hash == sha256.Sum256(nil):
				return f.Source.Errorf(key+".token", "caller %s has an empty token; `gatekeeper token %s` makes one", name, name)
			case taken:
				return f.Source.Errorf(fmt.Sprint(key, ".token.", i), "caller %s has the same token as %s; each needs its own", name, other)
			}
			owners[hash] = "caller " + name
		}
	}
	return nil
}

func checkAuth(f *File) error {
	a := f.Auth
	u, err := url.Parse(a.URL)
	switch {
	case a.URL != "" && (err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" ||
		!strings.EqualFold(strings.TrimSuffix(a.URL, "/"), u.Scheme+"://"+u.Host)):
		return f.Source.Errorf("auth.url", "auth.url must be a scheme and a host without a path, such as https://gatekeeper.example.com")
	case (a.TLS.Cert == "") != (a.TLS.Key == ""):
		return f.Source.Errorf("auth.tls", "auth.tls needs both cert and key")
	case a.OIDC == nil && f.Source.Line("auth.oidc") > 0:
		return f.Source.Errorf("auth.oidc", "auth.oidc needs an issuer")
	case a.OIDC == nil:
		return nil
	case oauth.CheckURL(a.OIDC.Issuer, true) != nil:
		return f.Source.Errorf("auth.oidc.issuer", "auth.oidc.issuer must be an https URL, or an http one on loopback")
	case len(a.OIDC.Audience) == 0 && a.URL == "" || slices.Contains(a.OIDC.Audience, ""):
		return f.Source.Errorf("auth.oidc", "without an audience, a token for any other service would pass; set auth.url or auth.oidc.audience")
	case slices.ContainsFunc(a.OIDC.Scopes, func(s string) bool { return s == "" || strings.ContainsAny(s, " \t\r\n\"\\") }):
		return f.Source.Errorf("auth.oidc.scopes", "a scope is one word without quotes; give several as a list")
	}
	return nil
}
