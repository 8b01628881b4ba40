package oauth

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// recheck is how soon a running process notices a login or a logout, and tries again after a failed refresh.
const recheck = 5 * time.Second

// doubtTime is how long a refusal causes no further refresh, unless the server accepts a request.
const doubtTime = time.Minute

// A transport signs the requests to one server with its stored login.
type transport struct {
	next   http.RoundTripper
	vault  vault
	origin string
	fix    string
	absent error // if set, what a request gets while there is no login

	mu      sync.Mutex
	login   *login // nil if there is none
	read    time.Time
	failure error  // of the last refresh since then
	spent   string // if set, the store still has this access token, as login could not be saved

	doubted atomic.Pointer[time.Time] // when a refusal caused a refresh, if no request has been accepted since
}

// NewTransport returns a transport that adds the token of the login to a URL,
// if there is one, and keeps it fresh. command is how the user signs in.
func NewTransport(next http.RoundTripper, store *recorder.Store, address, command string) http.RoundTripper {
	u, err := url.Parse(address)
	if err != nil || CheckURL(address, true) != nil { // nobody can sign in there
		return next
	}
	return &transport{next: next, vault: vault{store, canonical(address)}, origin: originOf(u), fix: "the user can sign in again with `" + command + "`"}
}

func (t *transport) RoundTrip(request *http.Request) (*http.Response, error) {
	if request.Header.Get("Authorization") != "" || originOf(request.URL) != t.origin {
		return t.next.RoundTrip(request)
	}
	token, err := t.token(nil)
	if err != nil {
		return refusing{err}.RoundTrip(request)
	}
	response, err := t.send(request, token)
	if err != nil || response.StatusCode != http.StatusUnauthorized {
		return response, err
	}
	fresh, err := t.token(&token)
	if err == nil && (fresh == "" || fresh == token) {
		return response, nil
	}
	if response.Body.Close(); err != nil {
		return nil, err
	}
	again := request.Clone(request.Context())
	if request.Body != nil {
		if again.Body = repeatable(request); again.Body == nil {
			return nil, errors.New("it refused the login's token, which has now been renewed; repeat the call")
		}
	}
	return t.send(again, fresh)
}

// repeatable returns a request's body anew, unless it may hold a tool call: that is never sent twice.
func repeatable(request *http.Request) io.ReadCloser {
	if request.GetBody == nil {
		return nil
	}
	body, err := request.GetBody()
	if err != nil {
		return nil
	}
	defer body.Close()
	var message struct{ Method string }
	data, err := io.ReadAll(body)
	if err != nil || json.Unmarshal(data, &message) != nil || message.Method == "tools/call" {
		return nil
	}
	return io.NopCloser(bytes.NewReader(data))
}

func (t *transport) send(request *http.Request, token string) (*http.Response, error) {
	if token == "" {
		return t.next.RoundTrip(request)
	}
	request = request.Clone(request.Context())
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := t.next.RoundTrip(request)
	if err == nil && response.StatusCode != http.StatusUnauthorized {
		t.doubted.Store(nil)
	}
	if err == nil && len(token) >= minMasked {
		response.Body = &masker{ReadCloser: response.Body, secret: []byte(token)}
		for _, values := range response.Header {
			for i := range values {
				values[i] = strings.ReplaceAll(values[i], token, "*")
			}
		}
	}
	return response, err
}

// token returns the token to send, or "" if there is no login. refused is one that the server has just refused.
func (t *transport) token(refused *string) (string, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.read) > recheck || refused != nil || t.login == nil && t.absent != nil {
		if err := t.reread(); err != nil {
			return "", fmt.Errorf("%w, or %s", err, t.fix)
		}
	}
	if at := t.doubted.Load(); at != nil && time.Since(*at) < doubtTime && t.failure == nil {
		refused = nil // a new token did not help, so the agent gets the server's own answer
	}
	useless := func() bool { return passed(t.login.Expires) || refused != nil && *refused == t.login.Access }
	if t.login != nil && t.failure == nil && (passed(t.login.Renew) || useless()) {
		if t.failure = t.refresh(); t.failure == nil && refused != nil {
			t.doubted.Store(new(time.Now()))
		}
	}
	switch {
	case t.login == nil:
		return "", t.absent
	case t.failure != nil && useless():
		return "", fmt.Errorf("the login has expired, and cannot be renewed (%w); %s", t.failure, t.fix)
	}
	return t.login.Access, nil
}

// reread takes up what other processes have stored. While the store is down, it keeps what it has.
func (t *transport) reread() error {
	stored, err := t.vault.load()
	if _, ok := errors.AsType[unusable](err); ok {
		return err
	}
	if time.Since(t.read) > recheck {
		t.read, t.failure = time.Now(), nil
	}
	switch {
	case err != nil:
	case stored != nil && stored.Access == t.spent:
		_ = t.edit(func(*login) (*login, error) { return t.login, nil }) // or the next time
	case stored == nil || t.login == nil || stored.Access != t.login.Access:
		t.login, t.failure, t.spent = stored, nil, ""
	}
	return nil
}

// refresh renews the token. A refresh token may work only once, so processes
// take turns, and those that come later use what the first one got.
func (t *transport) refresh() error {
	return t.edit(func(l *login) (*login, error) {
		if l.Refresh == "" {
			return nil, errors.New("the provider gave no refresh token")
		}
		c := NewClient(&http.Client{Transport: t.next}, t.vault.url)
		// A client that leaves must not lose the new token for everyone.
		l, err := l.redeem(context.Background(), c, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {l.Refresh}})
		if refused, ok := errors.AsType[*denial](err); ok {
			refused.Description = "" // the agent reads this error, and some providers quote the token
		}
		return l, err
	})
}

// edit changes and saves the login under its lock, unless another process has replaced or removed it.
func (t *transport) edit(change func(*login) (*login, error)) error {
	err := t.vault.store.Files().Edit(t.vault.file(), func(old []byte) ([]byte, error) {
		if old == nil {
			t.login = nil
			return nil, nil
		}
		stored, err := t.vault.open(old)
		if err != nil {
			return nil, err
		}
		if stored.Access != t.spent {
			theirs := stored.Access != t.login.Access || !stored.Expires.Equal(t.login.Expires)
			if t.login = stored; theirs && !passed(stored.Expires) {
				return nil, nil
			}
		}
		changed, err := change(t.login)
		if err != nil {
			return nil, err
		}
		t.login, t.spent = changed, stored.Access
		return t.vault.seal(changed)
	})
	if err == nil {
		t.spent = ""
	}
	return err
}

// minMasked keeps a token that could be a word from garbling results.
const minMasked = 16

// A masker hides a secret in a stream, from a server that repeats what it was sent.
// It holds back only what may be the secret's start, so events are not delayed.
type masker struct {
	io.ReadCloser
	secret []byte
	buf    []byte
	ready  int // bytes of buf that can go
	err    error
}

func (m *masker) Read(p []byte) (int, error) {
	for m.ready == 0 && m.err == nil && len(p) > 0 {
		var n int
		n, m.err = m.ReadCloser.Read(p)
		m.buf = append(m.buf, p[:n]...)
		if bytes.Contains(m.buf, m.secret) {
			m.buf = bytes.ReplaceAll(m.buf, m.secret, bytes.Repeat([]byte("*"), len(m.secret)))
		}
		m.ready = len(m.buf)
		for i := max(len(m.buf)-len(m.secret)+1, 0); i < m.ready && m.err == nil; i++ {
			if bytes.HasPrefix(m.secret, m.buf[i:]) {
				m.ready = i
			}
		}
	}
	if m.ready == 0 {
		return 0, m.err
	}
	n := copy(p, m.buf[:m.ready])
	m.buf, m.ready = m.buf[:copy(m.buf, m.buf[n:])], m.ready-n
	return n, nil
}
