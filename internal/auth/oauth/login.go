package oauth

import (
	"bytes"
	"cmp"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/gatekeeper/gatekeeper/internal/base/atomicfile"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A stored login is this line, and then a login as JSON under AES-256-GCM. The
// line and the server's URL are authenticated too, so it opens for no other URL.
// Its key is a file, so that a shared store and its backups hold no usable token.
const storedHeader = "gatekeeper login v1\n"

// A login is all that it takes to use and to renew a token.
type login struct {
	Resource     string `json:"resource"`
	TokenURL     string `json:"token_url"`
	RevokeURL    string `json:"revoke_url,omitzero"`
	ClientID     string `json:"client_id"`
	ClientSecret string `json:"client_secret,omitzero"`
	AuthMethod   string `json:"auth_method,omitzero"`

	Access  string    `json:"access_token"`
	Refresh string    `json:"refresh_token,omitzero"`
	Renew   time.Time `json:"renew,omitzero"` // a little before it expires
	Expires time.Time `json:"expires,omitzero"`
}

func passed(t time.Time) bool { return !t.IsZero() && !time.Now().Before(t) }

// canonical returns the form of a server's URL that a login is bound to. Two
// URLs share it only if they differ in letter case of scheme and host, a default
// port, a last slash, a fragment or user info.
func canonical(address string) string {
	u, err := url.Parse(address)
	if err != nil {
		return address
	}
	text := originOf(u) + strings.TrimSuffix(u.EscapedPath(), "/")
	if u.RawQuery != "" {
		text += "?" + u.RawQuery
	}
	return text
}

// A vault keeps the login to one server.
type vault struct {
	store *recorder.Store
	url   string // canonical
}

func (v vault) file() string { return state.Logins + "/" + recorder.Commit([]byte(v.url)).SHA256 }

// SignedIn reports whether the store holds a login to the server at a URL.
func SignedIn(store *recorder.Store, address string) bool {
	l, err := vault{store, canonical(address)}.load()
	return l != nil && err == nil
}

func (v vault) keyPath() string {
	return filepath.Join(v.store.Home(), filepath.FromSlash(state.LoginKey))
}

// makeKey makes the key, unless there is one. If processes race, the first wins.
func (v vault) makeKey() error {
	path := v.keyPath()
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	if err := atomicfile.Create(path, []byte(rand.Text()+rand.Text()+"\n")); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

func (v vault) cipher() (cipher.AEAD, error) {
	text, err := os.ReadFile(v.keyPath())
	if text = bytes.TrimSpace(text); err != nil || len(text) < 32 {
		return nil, fmt.Errorf("%s is missing, unreadable or under 32 characters; copy it from where the login was made", v.keyPath())
	}
	key := sha256.Sum256(text)
	block, err := aes.NewCipher(key[:])
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}

func (v vault) seal(l *login) ([]byte, error) {
	aead, err := v.cipher()
	if err != nil {
		return nil, err
	}
	text, err := json.Marshal(l)
	return aead.Seal([]byte(storedHeader), nil, text, []byte(storedHeader+v.url)), err
}

// An unusable is a login that is there, but cannot be opened.
type unusable struct{ error }

func (v vault) open(stored []byte) (*login, error) {
	sealed, ok := bytes.CutPrefix(stored, []byte(storedHeader))
	if !ok {
		return nil, unusable{errors.New("the stored login is not of version 1; upgrade Gatekeeper")}
	}
	aead, err := v.cipher()
	if err != nil {
		return nil, unusable{err}
	}
	l := &login{}
	if text, err := aead.Open(nil, nil, sealed, []byte(storedHeader+v.url)); err != nil || json.Unmarshal(text, l) != nil {
		return nil, unusable{fmt.Errorf("the stored login was not made for this URL with the key in %s", v.keyPath())}
	}
	return l, nil
}

// load returns the login, or nil if there is none.
func (v vault) load() (*login, error) {
	stored, err := v.store.Files().Get(v.file())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return v.open(stored)
}

// post sends a form to one of the provider's endpoints, as the client.
func (l *login) post(ctx context.Context, c *Client, address string, form url.Values, into any) error {
	request := http.Request{Header: http.Header{"Content-Type": {"application/x-www-form-urlencoded"}}}
	switch {
	case l.ClientSecret == "":
		form.Set("client_id", l.ClientID)
	case l.AuthMethod == "client_secret_post":
		form.Set("client_id", l.ClientID)
		form.Set("client_secret", l.ClientSecret)
	default:
		request.SetBasicAuth(url.QueryEscape(l.ClientID), url.QueryEscape(l.ClientSecret))
	}
	return c.do(ctx, http.MethodPost, address, request.Header, form.Encode(), into)
}

// redeem returns the login with the tokens that a grant yields. x/oauth2 cannot
// name the resource in a refresh, which MCP requires.
func (l login) redeem(ctx context.Context, c *Client, grant url.Values) (*login, error) {
	var reply struct {
		Access  string      `json:"access_token"`
		Refresh string      `json:"refresh_token"`
		Type    string      `json:"token_type"`
		Seconds json.Number `json:"expires_in"` // some send a string
	}
	asked := time.Now().Round(0)
	grant.Set("resource", l.Resource)
	if err := l.post(ctx, c, l.TokenURL, grant, &reply); err != nil {
		return nil, err
	}
	if reply.Access == "" || !httpguts.ValidHeaderFieldValue(reply.Access) || !strings.EqualFold(cmp.Or(reply.Type, "Bearer"), "Bearer") {
		return nil, errors.New("the provider's answer has no bearer token")
	}
	l.Access, l.Refresh, l.Renew, l.Expires = reply.Access, cmp.Or(reply.Refresh, l.Refresh), time.Time{}, time.Time{}
	if seconds, _ := reply.Seconds.Float64(); seconds > 0 { // otherwise it lasts until the server refuses it
		life := time.Duration(min(seconds, 1e9) * float64(time.Second))
		l.Expires, l.Renew = asked.Add(life), asked.Add(life-min(life/2, time.Minute))
	}
	return &l, nil
}
