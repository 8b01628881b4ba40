package auth

import (
	"context"
	"errors"
	"fmt"
	"net/url"

	"golang.org/x/oauth2"

	"github.com/gatekeeper/gatekeeper/internal/auth/oauth"
)

// A SignIn signs people in with OIDC, by the code flow with PKCE. It keeps no session:
// a person's ID token is their credential until it expires, at any replica.
type SignIn struct {
	Issuer                 *Issuer // with no Audience or Scopes
	ClientID, ClientSecret string
	Scopes                 []string // beside openid
	Redirect               string
}

// derive returns the state or the nonce of a sign-in, neither of which reveals its secret.
func derive(purpose, secret string) string {
	return oauth2.S256ChallengeFromVerifier(purpose + " " + secret)
}

// Begin returns the link to the provider, and a secret that the same browser must bring to [SignIn.End].
func (s *SignIn) Begin(ctx context.Context) (link, secret string, err error) {
	p, err := oauth.NewClient(s.Issuer.Client, s.Issuer.URL).Provider(ctx, s.Issuer.URL)
	if err != nil {
		return "", "", err
	}
	secret = oauth2.GenerateVerifier()
	flow := oauth2.Config{
		ClientID: s.ClientID, Endpoint: oauth2.Endpoint{AuthURL: p.AuthorizeURL}, RedirectURL: s.Redirect, Scopes: append([]string{"openid"}, s.Scopes...),
	}
	link = flow.AuthCodeURL(derive("state", secret), oauth2.S256ChallengeOption(secret), oauth2.SetAuthURLParam("nonce", derive("nonce", secret)))
	return link, secret, oauth.CheckURL(p.AuthorizeURL, true)
}

// End returns the ID token for the answer that a browser has come back with.
func (s *SignIn) End(ctx context.Context, secret string, answer url.Values) (token string, err error) {
	if secret == "" || answer.Get("state") != derive("state", secret) {
		return "", errors.New("this browser did not begin this sign-in, or took over 10 minutes; start again")
	}
	if err := oauth.Declined(answer); err != nil {
		return "", err
	}
	client := oauth.NewClient(s.Issuer.Client, s.Issuer.URL)
	p, err := client.Provider(ctx, s.Issuer.URL)
	if err != nil {
		return "", err
	}
	token, err = client.IDToken(ctx, p, s.ClientID, s.ClientSecret, url.Values{
		"grant_type": {"authorization_code"}, "code": {answer.Get("code")}, "code_verifier": {secret}, "redirect_uri": {s.Redirect},
	})
	if err != nil {
		return "", fmt.Errorf("getting the ID token: %w", err)
	}
	_, claims, err := s.Issuer.verify(ctx, token, []string{s.ClientID})
	if err == nil && claims["nonce"] != derive("nonce", secret) {
		err = errors.New("the ID token is that of another sign-in")
	}
	return token, err
}

// Check returns whom an ID token names. See [Unchecked] for its error.
func (s *SignIn) Check(ctx context.Context, token string) (Identity, error) {
	if len(token) > maxToken {
		return Identity{}, guess{invalid("the token is too long")}
	}
	id, claims, err := s.Issuer.verify(ctx, token, []string{s.ClientID})
	// Some providers list every client as the audience of an agent's token, which must not make it an operator.
	if party, named := claims["azp"]; err == nil && (named && party != s.ClientID || claims["nonce"] == nil) {
		return Identity{}, invalid("the token is not from a sign-in to the console")
	}
	return id, err
}

// Unchecked reports whether an error means that the provider is down, so that the token may well be good.
func Unchecked(err error) bool {
	_, refused := errors.AsType[*refusal](err)
	return err != nil && !refused
}

// Guessed reports whether an error counts as a failed sign-in. One about a token that has expired does not.
func Guessed(err error) bool { return errors.As(err, new(guess)) }
