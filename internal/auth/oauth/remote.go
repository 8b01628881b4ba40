package oauth

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
)

// RemotePath is where a caller signs itself in at a service. The server's name follows it.
//
// The caller only lends its browser. The service alone talks to the provider, so the caller sees no token
// or client secret, and chooses no address. The code returns to the loopback of whoever opens the link,
// so a link that is passed on signs nobody in.
const RemotePath = "/login/"

// ticketHeader is authenticated with a ticket, as are its server and its caller.
const ticketHeader = "gatekeeper sign-in v1\n"

// A step is a request or a reply of the two that a remote sign-in takes.
type step struct {
	Port   int        `json:"port,omitzero"` // the caller offers one, and the service has the last word
	Link   string     `json:"link,omitzero"`
	State  string     `json:"state,omitzero"`
	Ticket []byte     `json:"ticket,omitzero"` // the attempt, sealed, so that any replica can end it
	Answer url.Values `json:"answer,omitzero"` // that the browser came back with
}

// ServeStep answers a request of [SignIn.RunAt], unless it returns an error.
func (s *SignIn) ServeStep(w http.ResponseWriter, r *http.Request) error {
	var asked, reply step
	err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 64<<10)).Decode(&asked)
	switch {
	case err != nil || r.Method != http.MethodPost || asked.Ticket == nil && (asked.Port < 1 || asked.Port > 65535):
		http.Error(w, "Gatekeeper: this route is for `gatekeeper login SERVER --remote URL`.", http.StatusBadRequest)
		return nil
	case asked.Ticket == nil:
		reply, err = s.beginFor(r.Context(), cmp.Or(s.Port, asked.Port))
	default:
		err = s.endFor(r.Context(), asked)
	}
	if err == nil {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(reply) // the caller may have left
	}
	return err
}

func (s *SignIn) beginFor(ctx context.Context, port int) (step, error) {
	a, err := s.begin(ctx, port)
	if err != nil {
		return step{}, err
	}
	v := vaultOf(s.Store, s.URL, s.Caller)
	aead, err := v.cipher()
	if err != nil {
		return step{}, err
	}
	text, err := json.Marshal(a)
	return step{Port: port, Link: a.Link, State: a.State, Ticket: aead.Seal(nil, nil, text, []byte(ticketHeader+v.url))}, err
}

func (s *SignIn) endFor(ctx context.Context, asked step) error {
	v := vaultOf(s.Store, s.URL, s.Caller)
	aead, err := v.cipher()
	if err != nil {
		return err
	}
	var a attempt
	text, err := aead.Open(nil, nil, asked.Ticket, []byte(ticketHeader+v.url))
	if err != nil || json.Unmarshal(text, &a) != nil {
		return fmt.Errorf("the sign-in was not begun by this caller, for this server, with the key in %s", v.keyPath())
	}
	return s.end(ctx, &a, asked.Answer)
}

// RunAt has a service sign the caller with this token in to one of its servers. It needs only Client, Visit, Pasted and Warn.
func (s *SignIn) RunAt(ctx context.Context, service, server, token string) error {
	if err := CheckURL(service, true); err != nil {
		return fmt.Errorf("%w, so your token could be overheard", err)
	}
	address := strings.TrimSuffix(service, "/") + RemotePath + url.PathEscape(server)
	listener, port, err := listen(0)
	if err != nil {
		return err
	}
	defer listener.Close()
	begun, err := s.take(ctx, address, token, step{Port: port})
	if err != nil {
		return err
	}
	if err := CheckURL(begun.Link, true); err != nil { // a browser is about to open it
		return fmt.Errorf("the service's link: %w", err)
	}
	if begun.Port != port {
		if listener, _, err = listen(begun.Port); err != nil {
			return err
		}
		defer listener.Close()
	}
	answer, err := s.await(ctx, listener, begun.Link, begun.State)
	if err := cmp.Or(err, Declined(answer)); err != nil {
		return err
	}
	_, err = s.take(ctx, address, token, step{Ticket: begun.Ticket, Answer: answer})
	return err
}

func (s *SignIn) take(ctx context.Context, address, token string, asked step) (reply step, err error) {
	body, _ := json.Marshal(asked) // text and numbers always encode
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, bytes.NewReader(body))
	if err != nil {
		return reply, err
	}
	request.Header = http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"application/json"}}
	client := http.Client{Transport: s.Client.Transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	response, err := client.Do(request)
	if err != nil {
		return reply, err
	}
	defer response.Body.Close()
	body, err = io.ReadAll(io.LimitReader(response.Body, maxDocument))
	if response.StatusCode != http.StatusOK {
		return reply, fmt.Errorf("the service answered %d: %s", response.StatusCode, plain.Clip(strings.TrimSpace(string(body)), 300))
	}
	return reply, errors.Join(err, json.Unmarshal(body, &reply))
}
