package console

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/loopback"
	"github.com/gatekeeper/gatekeeper/internal/operator"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const maxReply = 1 << 30 // bytes; a list of requests holds their arguments

// A Client is a [operator.Desk] at a console elsewhere.
type Client struct {
	base, token string
	http        *http.Client
}

// NewClient returns a client of the console at an address. It trusts roots, or the system's if that is nil.
func NewClient(address, token string, roots *x509.CertPool) (*Client, error) {
	u, err := url.Parse(strings.TrimSpace(address))
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("the remote console must be given as a URL, such as https://gatekeeper.example.com:8751")
	}
	if u.Scheme == "http" && !loopback.Host(u.Hostname()) {
		return nil, fmt.Errorf("the token would travel to %s in the clear; use https, or a tunnel to localhost", u.Host)
	}
	u.User, u.RawQuery, u.Fragment = nil, "", ""
	return &Client{strings.TrimSuffix(u.String(), "/"), token, &http.Client{
		Timeout:       time.Minute,
		Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: &tls.Config{RootCAs: roots}},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// do gets a route, or posts to it if there is a body.
func (c *Client) do(ctx context.Context, route string, body, into any) (err error) {
	method, data := http.MethodGet, []byte(nil)
	if body != nil {
		method = http.MethodPost
		if data, err = json.Marshal(body); err != nil {
			return err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, c.base+apiRoot+route, bytes.NewReader(data))
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer "+c.token)
	request.Header.Set("Content-Type", "application/json")
	response, err := c.http.Do(request)
	if errors.As(err, new(x509.UnknownAuthorityError)) {
		return fmt.Errorf("the certificate of %s is signed by an unknown authority; give that authority's certificate with --ca-file", c.base)
	} else if err != nil {
		return fmt.Errorf("cannot reach the console at %s: %w", c.base, errors.Unwrap(err))
	}
	defer response.Body.Close()
	var refusal failure
	switch reply := json.NewDecoder(io.LimitReader(response.Body, maxReply)); {
	case response.StatusCode == http.StatusOK && reply.Decode(into) == nil:
		return nil
	case response.StatusCode == http.StatusUnauthorized:
		return fmt.Errorf("%s does not know this token; it must be an operator's, with its hash under console.operators", c.base)
	case response.StatusCode != http.StatusOK && reply.Decode(&refusal) == nil && refusal.Message != "":
		return errors.New(refusal.Message)
	}
	return fmt.Errorf("%s does not answer as a Gatekeeper console does (%s); check the URL", c.base, response.Status)
}

func unread(problem string) error {
	if problem == "" {
		return nil
	}
	return errors.New(problem)
}

// Pending is like [operator.Desk.Pending].
func (c *Client) Pending(ctx context.Context) ([]enforce.Waiting, error) {
	var list requestList
	err := c.do(ctx, "requests", nil, &list)
	return list.Requests, errors.Join(err, unread(list.Problem))
}

// Answer is like [operator.Desk.Answer].
func (c *Client) Answer(ctx context.Context, prefix string, reply enforce.Reply) (w enforce.Waiting, err error) {
	verb, body := "/deny", answerBody{Reason: reply.Reason, Always: reply.Always, Remember: reply.Remember}
	if reply.Rules != "" {
		body.Rules = strings.Split(reply.Rules, "\n")
	}
	if reply.Approve {
		verb = "/approve"
	}
	if reply.For > 0 {
		body.Seconds = new(int64(reply.For / time.Second))
	}
	err = c.do(ctx, "requests/"+url.PathEscape(prefix)+verb, body, &w)
	return w, err
}

// Halt is like [operator.Desk.Halt].
func (c *Client) Halt(ctx context.Context, run, reason string) (s operator.Steered, err error) {
	err = c.do(ctx, "run/halt?id="+url.QueryEscape(run), haltBody{reason}, &s)
	return s, err
}

// Resume is like [operator.Desk.Resume].
func (c *Client) Resume(ctx context.Context, run, reason string, budget recorder.Budget) (s operator.Steered, err error) {
	err = c.do(ctx, "run/resume?id="+url.QueryEscape(run), resumeBody{reason, budget}, &s)
	return s, err
}

// Grants is like [operator.Desk.Grants].
func (c *Client) Grants(ctx context.Context, run string) ([]operator.Grant, error) {
	var list grantList
	err := c.do(ctx, "grants?run="+url.QueryEscape(run), nil, &list)
	return list.Grants, errors.Join(err, unread(list.Problem))
}

// Revoke is like [operator.Desk.Revoke].
func (c *Client) Revoke(ctx context.Context, prefix string) (g operator.Grant, err error) {
	err = c.do(ctx, "grants/"+url.PathEscape(prefix)+"/revoke", struct{}{}, &g)
	return g, err
}

// Remembered is like [operator.Desk.Remembered].
func (c *Client) Remembered(ctx context.Context) ([]operator.Remembered, error) {
	var list ruleList
	err := c.do(ctx, "rules", nil, &list)
	return list.Rules, errors.Join(err, unread(list.Problem))
}

// Forget is like [operator.Desk.Forget].
func (c *Client) Forget(ctx context.Context, prefix string) (a operator.Remembered, err error) {
	err = c.do(ctx, "rules/"+url.PathEscape(prefix)+"/forget", struct{}{}, &a)
	return a, err
}
