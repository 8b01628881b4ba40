// Package oauth signs in to MCP servers as the protocol's authorization
// specification has it, and signs requests with what that yields. Start with
// [SignIn] and [NewTransport].
package oauth

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/loopback"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
)

const (
	maxDocument    = 1 << 20
	requestTimeout = 15 * time.Second // less than others wait for a login's lock
)

// A Client fetches documents from addresses that another party has named.
type Client struct {
	http  *http.Client
	local bool
}

// NewClient returns a Client for what the party at an address names. Only one on
// loopback may name loopback addresses, and only those may do without TLS.
func NewClient(base *http.Client, address string) *Client {
	u, err := url.Parse(address)
	c := &Client{local: err == nil && onLoopback(u)}
	c.http = &http.Client{Transport: base.Transport, Timeout: requestTimeout, CheckRedirect: func(r *http.Request, via []*http.Request) error {
		if via[0].Method != http.MethodGet || len(via) > 3 { // a POST holds secrets
			return http.ErrUseLastResponse
		}
		return CheckURL(r.URL.String(), c.local)
	}}
	return c
}

func onLoopback(u *url.URL) bool {
	address, err := netip.ParseAddr(u.Hostname())
	return loopback.Host(u.Hostname()) || err == nil && address.IsUnspecified()
}

// CheckURL reports whether secrets may be sent to an address. local permits loopback ones.
func CheckURL(address string, local bool) error {
	switch u, err := url.Parse(address); {
	case err != nil || u.Hostname() == "" || u.Scheme != "https" && (u.Scheme != "http" || !onLoopback(u)):
		return fmt.Errorf("%q is not an https URL", plain.Clip(address, 200))
	case onLoopback(u) && !local:
		return fmt.Errorf("%q is on this machine, where a remote server may not point", plain.Clip(address, 200))
	}
	return nil
}

// A denial is an answer that is not a success, with the fields of RFC 6749 if it has them.
type denial struct {
	status      int
	Code        string `json:"error"`
	Description string `json:"error_description"`
}

func (d *denial) Error() string {
	return strings.TrimSpace(fmt.Sprintf("HTTP %d %s %s", d.status, plain.Clip(d.Code, 60), plain.Clip(d.Description, 200)))
}

// Get fetches a JSON document.
func (c *Client) Get(ctx context.Context, address string, into any) error {
	return c.do(ctx, http.MethodGet, address, http.Header{}, "", into)
}

func (c *Client) do(ctx context.Context, method, address string, header http.Header, body string, into any) error {
	header.Set("Accept", "application/json")
	response, err := c.send(ctx, method, address, header, body)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	data, err := io.ReadAll(io.LimitReader(response.Body, maxDocument))
	if refused := (&denial{status: response.StatusCode}); json.Unmarshal(data, refused) == nil && refused.Code != "" || refused.status/100 != 2 {
		return refused // some providers refuse with 200
	}
	if err == nil && into != nil && json.Unmarshal(data, into) != nil {
		return fmt.Errorf("%s did not answer with the JSON expected, of at most 1 MiB", plain.Clip(address, 200))
	}
	return err
}

func (c *Client) send(ctx context.Context, method, address string, header http.Header, body string) (*http.Response, error) {
	if err := CheckURL(address, c.local); err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, method, address, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header = header
	header.Set("User-Agent", "gatekeeper")
	return c.http.Do(request)
}

// A Provider is an authorization server, as its metadata describes it.
type Provider struct {
	Issuer       string   `json:"issuer"`
	KeysURL      string   `json:"jwks_uri"`
	AuthorizeURL string   `json:"authorization_endpoint"`
	TokenURL     string   `json:"token_endpoint"`
	RegisterURL  string   `json:"registration_endpoint"`
	RevokeURL    string   `json:"revocation_endpoint"`
	Challenges   []string `json:"code_challenge_methods_supported"`
	AuthMethods  []string `json:"token_endpoint_auth_methods_supported"`
	Scopes       []string `json:"scopes_supported"`
	SendsIssuer  bool     `json:"authorization_response_iss_parameter_supported"`
}

// SameIssuer compares issuers. People and providers differ on a last slash.
func SameIssuer(a, b string) bool { return strings.TrimSuffix(a, "/") == strings.TrimSuffix(b, "/") }

// Provider finds an issuer's metadata, where RFC 8414 or OIDC puts it.
func (c *Client) Provider(ctx context.Context, issuer string) (*Provider, error) {
	u, err := url.Parse(issuer)
	if err != nil {
		return nil, fmt.Errorf("the issuer %q is not a URL", plain.Clip(issuer, 200))
	}
	origin, path := originOf(u), strings.TrimSuffix(u.EscapedPath(), "/")
	addresses := []string{origin + "/.well-known/oauth-authorization-server" + path, origin + "/.well-known/openid-configuration" + path}
	if path != "" {
		addresses = append(addresses, origin+path+"/.well-known/openid-configuration")
	}
	var found *Provider
	for _, address := range addresses {
		p := &Provider{}
		failure := c.Get(ctx, address, p)
		_, missing := errors.AsType[*denial](failure)
		_, unreachable := errors.AsType[*url.Error](failure)
		switch {
		case failure == nil && !SameIssuer(p.Issuer, issuer):
			err = fmt.Errorf("it names another issuer, %q", plain.Clip(p.Issuer, 200))
		case failure == nil && found == nil:
			found = p
		case failure == nil: // some publish both kinds, with their keys in one only
			found.KeysURL = p.KeysURL
		case err == nil || !missing:
			err = failure
		}
		if unreachable || found != nil && found.KeysURL != "" {
			break
		}
	}
	if found == nil {
		return nil, fmt.Errorf("the metadata of %s: %w", plain.Clip(issuer, 200), err)
	}
	return found, nil
}

func originOf(u *url.URL) string {
	return u.Scheme + "://" + strings.TrimSuffix(strings.ToLower(u.Host), map[string]string{"http": ":80", "https": ":443"}[u.Scheme])
}
