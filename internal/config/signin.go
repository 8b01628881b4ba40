package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/auth/oauth"
	"github.com/gatekeeper/gatekeeper/internal/base/tlsroots"
)

// SignIn finds a server by its name or its URL, and returns a sign-in to it that lacks only a store.
// noClient is why its client's id or secret is not known, which does not keep a user from signing out.
func (f *File) SignIn(target, caller string) (in *oauth.SignIn, noClient, err error) {
	name, in := target, &oauth.SignIn{URL: target, Caller: caller}
	names := slices.Sorted(maps.Keys(f.Servers))
	switch entry, known := f.Servers[target]; {
	case strings.Contains(target, "://"):
		if i := slices.IndexFunc(names, func(name string) bool { return isAt(f.Servers[name], target) }); i >= 0 {
			name = names[i]
		}
	case !known:
		return nil, nil, fmt.Errorf("the config has no server %q (it has: %s); give its name there, or its URL", target, cmp.Or(strings.Join(names, ", "), "none"))
	case entry.URL == "":
		return nil, nil, f.Source.Errorf("servers."+name, "the server %s has no url, and only one on HTTP can be signed in to", name)
	default:
		in.URL, err = entry.URL.Expand()
	}
	entry, errs := f.Servers[name], [4]error{err}
	if caller != "" && entry.Identity != IdentityLogin {
		return nil, nil, f.Source.Errorf("servers."+name, "the server %s does not use each caller's own login; give it identity: login", name)
	}
	if _, listed := f.Callers[caller]; caller != "" && !listed && !strings.HasPrefix(caller, auth.IssuedPrefix) {
		return nil, nil, fmt.Errorf("%s; the name of one from auth.oidc starts with %s", unknown("caller", caller, slices.Sorted(maps.Keys(f.Callers))), auth.IssuedPrefix)
	}
	in.Scopes, in.Port = entry.OAuth.Scopes, entry.OAuth.Port
	in.Client, errs[1] = tlsroots.Client(f.Resolve(entry.CAFile))
	if err := errors.Join(errs[:2]...); err != nil {
		return nil, nil, f.Source.Errorf("servers."+name, "%w", err)
	}
	in.ClientID, errs[2] = entry.OAuth.ClientID.Expand()
	in.ClientSecret, errs[3] = entry.OAuth.ClientSecret.Expand()
	if err := errors.Join(errs[2:]...); err != nil {
		noClient = f.Source.Errorf("servers."+name, "%w", err)
	}
	return in, noClient, nil
}

func isAt(server Server, url string) bool {
	configured, err := server.URL.Expand()
	return err == nil && configured == url
}
