package auth

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/gatekeeper/gatekeeper/internal/auth/oauth"
)

const (
	keysFresh = 5 * time.Minute // then they are fetched again, so that a retired key stops working
	keysStale = time.Hour       // how long they serve while the issuer is down
	fetchGap  = time.Second     // at least, however many tokens name an unknown key
	clockLead = time.Minute     // how far an issuer's clock may be ahead
)

// An Issuer checks the JWTs of an OIDC provider. It first contacts the provider when it gets one.
type Issuer struct {
	URL         string
	Audience    []string // by default the Guard's URL, with or without the request's path
	Claim       string   // names the caller; by default "sub"
	GroupsClaim string   // lists its groups; by default "groups"
	Scopes      []string // a token needs them all
	Client      *http.Client

	mu       sync.Mutex
	keys     []jose.JSONWebKey
	fetched  time.Time
	tried    time.Time
	failure  error         // of the last try
	fetching chan struct{} // closed when the fetch that is under way has ended
}

// verify returns whom a good token names, and all its claims. An error that is no refusal means that it could not be checked.
func (i *Issuer) verify(ctx context.Context, token string, audiences []string) (id Identity, claims map[string]any, err error) {
	signed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{
		jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA,
	})
	if err != nil {
		return id, nil, guess{invalid("the token is not a JWT that is signed with RSA, ECDSA or Ed25519")}
	}
	payload, err := i.open(ctx, signed)
	if err != nil {
		return id, nil, err
	}
	var standard jwt.Claims
	if json.Unmarshal(payload, &standard) != nil || json.Unmarshal(payload, &claims) != nil {
		return id, nil, invalid("the token's claims are malformed")
	}
	if len(i.Audience) > 0 {
		audiences = i.Audience
	}
	claim, now := cmp.Or(i.Claim, "sub"), time.Now()
	name, _ := claims[claim].(string)
	granted := slices.Concat(words(claims["scope"]), words(claims["scp"]))
	switch {
	case !oauth.SameIssuer(standard.Issuer, i.URL):
		return id, nil, invalid("the token is from another issuer")
	case !slices.ContainsFunc(audiences, standard.Audience.Contains):
		return id, nil, invalid("the token is for another audience")
	case standard.Expiry == nil:
		return id, nil, invalid("the token has no expiry")
	case !now.Before(standard.Expiry.Time()):
		return id, nil, invalid("the token has expired")
	case standard.NotBefore.Time().After(now.Add(clockLead)):
		return id, nil, invalid("the token is not valid yet")
	case CheckName(name) != nil:
		return id, nil, invalid("the claim that names the caller is missing, or is not a name")
	case claim == "email" && fmt.Sprint(claims["email_verified"]) != "true": // some issuers send it as a string
		return id, nil, invalid("the token does not say that its email address is verified")
	case slices.ContainsFunc(i.Scopes, func(scope string) bool { return !slices.Contains(granted, scope) }):
		return id, nil, &refusal{http.StatusForbidden, "insufficient_scope", "the token lacks a scope"}
	}
	return Identity{IssuedPrefix + name, groupsIn(claims, cmp.Or(i.GroupsClaim, "groups")), token}, claims, nil
}

// groupsIn reads a claim that is a list of names, or one name. Failing a claim
// of that whole name, dots lead into objects, as in realm_access.roles.
func groupsIn(claims map[string]any, name string) (groups []string) {
	claim, whole := claims[name]
	if first, rest, nested := strings.Cut(name, "."); !whole && nested {
		inner, _ := claims[first].(map[string]any)
		return groupsIn(inner, rest)
	}
	list, ok := claim.([]any)
	if !ok {
		list = []any{claim}
	}
	for _, item := range list {
		if group, _ := item.(string); CheckName(group) == nil {
			groups = append(groups, group)
		}
	}
	slices.Sort(groups)
	return slices.Compact(groups)
}

// words reads scopes, which are a list or one text.
func words(claim any) (found []string) {
	list, ok := claim.([]any)
	if !ok {
		list = []any{claim}
	}
	for _, item := range list {
		text, _ := item.(string)
		found = append(found, strings.Fields(text)...)
	}
	return found
}

// open returns a token's payload if one of the issuer's keys signed it. A key may be new.
func (i *Issuer) open(ctx context.Context, signed *jose.JSONWebSignature) ([]byte, error) {
	header := signed.Signatures[0].Header
	for fetched := false; ; fetched = true {
		keys, failure := i.current()
		for _, key := range keys {
			if (header.KeyID == "" || key.KeyID == header.KeyID) && cmp.Or(key.Algorithm, header.Algorithm) == header.Algorithm {
				if payload, err := signed.Verify(key); err == nil {
					return payload, nil
				}
			}
		}
		if fetched {
			return nil, cmp.Or[error](failure, guess{invalid("the token is not signed with a key of the issuer")})
		}
		i.mu.Lock()
		done := i.fetch()
		i.mu.Unlock()
		select {
		case <-done:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// current returns the keys that may be used, and has them fetched again in good time.
func (i *Issuer) current() ([]jose.JSONWebKey, error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	switch age := time.Since(i.fetched); {
	case age > keysStale, age > 2*keysFresh && i.failure == nil: // no request has come to renew them
		return nil, i.failure
	case age > keysFresh:
		i.fetch()
	}
	return i.keys, i.failure
}

// fetch starts to fetch the keys, unless that is under way. The caller holds i.mu.
func (i *Issuer) fetch() (done <-chan struct{}) {
	if i.fetching != nil {
		return i.fetching
	}
	i.fetching = make(chan struct{})
	time.AfterFunc(time.Until(i.tried.Add(fetchGap)), func() {
		keys, err := i.download()
		i.mu.Lock()
		defer i.mu.Unlock()
		if i.tried, i.failure = time.Now(), err; err == nil {
			i.keys, i.fetched = keys, i.tried
		}
		close(i.fetching)
		i.fetching = nil
	})
	return i.fetching
}

func (i *Issuer) download() (keys []jose.JSONWebKey, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	client := oauth.NewClient(i.Client, i.URL)
	provider, err := client.Provider(ctx, i.URL)
	if err != nil {
		return nil, err
	}
	var set struct{ Keys []json.RawMessage }
	if err := client.Get(ctx, provider.KeysURL, &set); err != nil {
		return nil, fmt.Errorf("the keys of %s: %w", i.URL, err)
	}
	for _, text := range set.Keys {
		// A key of a kind that we do not know must not spoil the others.
		var key jose.JSONWebKey
		if key.UnmarshalJSON(text) == nil && key.IsPublic() && cmp.Or(key.Use, "sig") == "sig" {
			keys = append(keys, key)
		}
	}
	return keys, nil
}
