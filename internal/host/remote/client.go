package remote

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/base/loopback"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
	"github.com/gatekeeper/gatekeeper/internal/base/tlsroots"
	"github.com/gatekeeper/gatekeeper/internal/config"
)

const (
	maxRounds = 8         // of questions about one call
	maxReply  = 256 << 20 // bytes
)

// A Client asks a service. Whatever is not a clear answer is an error.
type Client struct {
	base  *url.URL
	token string
	http  http.Client
}

// NewClient returns a Client of the config's hook.remote. It connects when it is first used.
func NewClient(cfg *config.File) (*Client, error) {
	base, err := url.Parse(cfg.Hook.Remote)
	if err != nil || base.Host == "" || base.Scheme != "https" && (base.Scheme != "http" || !loopback.Host(base.Hostname())) {
		return nil, cfg.Source.Errorf("hook.remote", "hook.remote must be an https:// address, or an http:// one on loopback")
	}
	transport, err := tlsroots.Client(cfg.Resolve(cfg.Hook.CAFile))
	if err != nil {
		return nil, cfg.Source.Errorf("hook.ca_file", "hook.ca_file: %w", err)
	}
	c := &Client{base: base, http: *transport}
	c.http.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	if cfg.Hook.TokenFile != "" {
		token, err := textfile.Read(cfg.Resolve(cfg.Hook.TokenFile))
		if err != nil {
			return nil, cfg.Source.Errorf("hook.token_file", "hook.token_file: %w", err)
		}
		c.token = strings.TrimSpace(string(token))
	}
	return c, nil
}

// Decide asks whether a call may run.
func (c *Client) Decide(ctx context.Context, d *Decide) (a Answer, err error) {
	body, _, err := c.converse(ctx, RouteDecide, d, &d.Call)
	if err != nil {
		return a, err
	}
	if json.Unmarshal(body, &a) != nil || a.Verdict != Allow && a.Verdict != Deny && a.Verdict != Pending {
		return Answer{}, fmt.Errorf("%s gave no verdict; check hook.remote", c.base.Redacted())
	}
	return a, nil
}

// Result returns a result as the agent may see it, and what has become of it.
func (c *Client) Result(ctx context.Context, r *Result) (body []byte, fate string, err error) {
	body, header, err := c.converse(ctx, RouteResult, r, r.Call)
	if err != nil {
		return nil, "", err
	}
	if fate = header.Get(HeaderResult); fate != Unchanged && fate != Masked && fate != Withheld {
		return nil, "", fmt.Errorf("%s did not say what became of the result; check hook.remote", c.base.Redacted())
	}
	return body, fate, nil
}

// Tell sends a [Prompt] or an [End].
func (c *Client) Tell(ctx context.Context, route string, request any) error {
	_, _, err := c.post(ctx, route, request)
	return err
}

// converse posts a request again for as long as the service has questions about the call in it.
func (c *Client) converse(ctx context.Context, route string, request any, call *Call) ([]byte, http.Header, error) {
	for round := 1; ; round++ {
		body, header, err := c.post(ctx, route, request)
		problem, _ := errors.AsType[*Problem](err)
		if problem == nil || len(problem.Questions) == 0 || round == maxRounds || call == nil || call.Hook.Facts.Under == nil {
			return body, header, err
		}
		for _, q := range problem.Questions {
			call.Hook.Under = append(call.Hook.Under, Under{q, call.Hook.Facts.Under(q.Path, q.Pattern)})
		}
	}
}

func (c *Client) post(ctx context.Context, route string, request any) ([]byte, http.Header, error) {
	body, err := json.Marshal(request, jsontext.AllowInvalidUTF8(true), jsontext.PreserveRawStrings(true))
	if err != nil {
		return nil, nil, err
	}
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, c.base.JoinPath(route).String(), bytes.NewReader(body))
	if err != nil {
		return nil, nil, err
	}
	r.Header.Set("Content-Type", "application/json")
	if c.token != "" {
		r.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := c.http.Do(r)
	if err != nil {
		return nil, nil, fmt.Errorf("the service of hook.remote does not answer: %w", err)
	}
	defer response.Body.Close()
	if body, err = io.ReadAll(http.MaxBytesReader(nil, response.Body, maxReply)); err != nil {
		return nil, nil, fmt.Errorf("reading the reply of %s: %w", c.base.Redacted(), err)
	}
	if response.StatusCode == http.StatusOK {
		return body, response.Header, nil
	}
	problem := &Problem{Status: response.StatusCode}
	if json.Unmarshal(body, problem) != nil { // the checks that all of serve's routes share answer in text
		problem.Text = string(body)
	}
	problem.Text = plain.Clip(strings.TrimSpace(problem.Text), 500)
	return nil, nil, fmt.Errorf("%s answered %d: %w", c.base.Redacted(), problem.Status, problem)
}
