package config

import (
	"errors"
	"maps"
	"slices"

	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/base/tlsroots"
)

// An Operator is a person with a token for the console.
type Operator struct {
	Token  TokenHash `yaml:"token"`
	Groups []string  `yaml:"groups"` // whose callers they see; nil for all
}

// SetShorthand lets an operator without a limit be written as their token's hash.
func (o *Operator) SetShorthand(text string) error { return o.Token.UnmarshalText([]byte(text)) }

// ConsoleOIDC lets operators sign in at the issuer of auth.oidc.
type ConsoleOIDC struct {
	ClientID     Template `yaml:"client_id"`
	ClientSecret Secret   `yaml:"client_secret"`
	Scopes       []string `yaml:"scopes"`
	// Operators gives, for a group in a person's token, the groups whose callers they see, or "*".
	Operators map[string][]string `yaml:"operators"`
}

// Reach returns the groups whose callers a person sees, or nil for all, and whether they are an operator. o may be nil.
func (o *ConsoleOIDC) Reach(claimed []string) (groups []string, isOperator bool) {
	for _, group := range claimed {
		groups = append(groups, value(o).Operators[group]...)
	}
	if slices.Contains(groups, "*") {
		return nil, true
	}
	return groups, len(groups) > 0
}

// Issuer returns the issuer of auth.oidc, which must be set, with what names a person and their groups.
func (f *File) Issuer() (*auth.Issuer, error) {
	o := f.Auth.OIDC
	client, err := tlsroots.Client(f.Resolve(o.CAFile))
	if err != nil {
		return nil, f.Source.Errorf("auth.oidc.ca_file", "auth.oidc.ca_file: %w", err)
	}
	return &auth.Issuer{URL: o.Issuer, Claim: o.Claim, GroupsClaim: o.GroupsClaim, Client: client}, nil
}

// OperatorSignIn returns the sign-in to the console at an address, or nil if there is none.
func (f *File) OperatorSignIn(address string) (*auth.SignIn, error) {
	o := f.Console.OIDC
	if o == nil {
		return nil, nil
	}
	in := &auth.SignIn{Scopes: given(o.Scopes, []string{"email", "profile"}), Redirect: address + "/sign-in/callback"}
	var errs [3]error
	in.Issuer, errs[0] = f.Issuer()
	in.ClientID, errs[1] = o.ClientID.Expand()
	in.ClientSecret, errs[2] = o.ClientSecret.Expand()
	if err := errors.Join(errs[:]...); err != nil {
		return nil, f.Source.Errorf("console.oidc", "%w", err)
	}
	if slices.Contains(f.Auth.OIDC.Audience, in.ClientID) {
		return nil, f.Source.Errorf("console.oidc.client_id", "the console needs a client of its own, or an agent's token would pass as an operator's")
	}
	return in, nil
}

func checkReach(f *File) error {
	lists := map[string][]string{}
	for name, operator := range f.Console.Operators {
		if key := "console.operators." + name + ".groups"; f.Source.Line(key) > 0 {
			lists[key] = operator.Groups
		}
	}
	switch o := f.Console.OIDC; {
	case o == nil && f.Source.Line("console.oidc") == 0:
	case o == nil || o.ClientID == "" || len(o.Operators) == 0:
		return f.Source.Errorf("console.oidc", `console.oidc needs a client_id, and operators such as {security: "*", data-leads: [data]}`)
	case f.Auth.OIDC == nil:
		return f.Source.Errorf("console.oidc", "console.oidc signs in at the issuer of auth.oidc, which is not set")
	default:
		for name, groups := range o.Operators {
			if !slices.Equal(groups, []string{"*"}) {
				lists["console.oidc.operators."+name] = groups
			}
		}
	}
	for _, key := range slices.Sorted(maps.Keys(lists)) {
		if len(lists[key]) == 0 {
			return f.Source.Errorf(key, "%s is empty; name the groups whose callers this operator sees", key)
		}
		if err := f.knowsGroups(key, lists[key]); err != nil {
			return err
		}
	}
	return nil
}
