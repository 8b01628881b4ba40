package oauth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
)

// A resource is a server, as its metadata (RFC 9728) describes it.
type resource struct {
	ID      string   `json:"resource"`
	Issuers []string `json:"authorization_servers"`
	Scopes  []string `json:"scopes_supported"`
}

// discover finds out who signs users in to the server at an address, and for what scopes.
func (c *Client) discover(ctx context.Context, address string) (*resource, *Provider, error) {
	u, err := url.Parse(address)
	if err != nil {
		return nil, nil, err
	}
	header := http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}}
	response, err := c.send(ctx, http.MethodPost, address, header, `{"jsonrpc":"2.0","id":0,"method":"ping"}`)
	if err != nil {
		return nil, nil, err
	}
	response.Body.Close()
	challenge := bearerChallenge(response.Header)

	wellKnown := originOf(u) + "/.well-known/oauth-protected-resource"
	places := []string{wellKnown + strings.TrimSuffix(u.EscapedPath(), "/"), wellKnown}
	if named := challenge["resource_metadata"]; named != "" {
		places = []string{named}
	}
	r := &resource{}
	for _, place := range places {
		if err = c.Get(ctx, place, r); err == nil {
			break
		}
	}
	switch {
	case err != nil && len(places) == 1:
		return nil, nil, fmt.Errorf("its metadata: %w", err)
	case err != nil && response.StatusCode != http.StatusUnauthorized:
		return nil, nil, fmt.Errorf("it does not ask for a sign-in (it answered HTTP %d), and has no OAuth metadata", response.StatusCode)
	case err != nil: // under revision 2025-03-26 a server is its own provider
		r = &resource{ID: canonical(address), Issuers: []string{originOf(u)}}
	case !covers(r.ID, u):
		return nil, nil, fmt.Errorf("its metadata is that of another server, %q, whose token it would get", plain.Clip(r.ID, 200))
	case len(r.Issuers) == 0:
		return nil, nil, errors.New("it names nobody to sign in with; put its token under headers in the config")
	}
	if scope := challenge["scope"]; scope != "" {
		r.Scopes = strings.Fields(scope)
	}
	p, err := c.Provider(ctx, r.Issuers[0])
	if err != nil {
		return nil, nil, err
	}
	if !slices.Contains(p.Challenges, "S256") {
		return nil, nil, fmt.Errorf("%s does not offer PKCE with S256, which MCP requires", plain.Clip(p.Issuer, 200))
	}
	return r, p, cmp.Or(CheckURL(p.AuthorizeURL, c.local), CheckURL(p.TokenURL, c.local))
}

// covers reports whether a resource's id is a server's URL, or a folder of it.
func covers(id string, server *url.URL) bool {
	u, err := url.Parse(id)
	return err == nil && originOf(u) == originOf(server) && strings.HasPrefix(server.EscapedPath()+"/", strings.TrimSuffix(u.EscapedPath(), "/")+"/")
}

// bearerChallenge returns the parameters of a response's Bearer challenge.
func bearerChallenge(header http.Header) map[string]string {
	params, bearer := map[string]string{}, false
	item, escape := regexp.MustCompile(`([\w-]+)(\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?`), regexp.MustCompile(`\\(.)`)
	for _, m := range item.FindAllStringSubmatch(strings.Join(header.Values("WWW-Authenticate"), ", "), -1) {
		if m[2] == "" {
			bearer = strings.EqualFold(m[1], "Bearer")
		} else if bearer {
			params[strings.ToLower(m[1])] = escape.ReplaceAllString(m[3], "$1") + m[4]
		}
	}
	return params
}
