package config

import (
	"crypto/sha256"
	"errors"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/auth"
)

// Console configures the web page and the API for operators.
type Console struct {
	Listen    string              `yaml:"listen"`
	URL       string              `yaml:"url"` // where operators reach it
	Operators map[string]Operator `yaml:"operators"`
	OIDC      *ConsoleOIDC        `yaml:"oidc"`
	TLS       struct {
		Cert string `yaml:"cert"`
		Key  string `yaml:"key"`
	} `yaml:"tls"`
}

// Webhook says where requests for approval are announced.
type Webhook struct {
	URL    Secret        `yaml:"url"`
	Format webhookFormat `yaml:"format"`
	Secret Secret        `yaml:"secret"`
	Args   bool          `yaml:"args"`
}

type webhookFormat string

func (f *webhookFormat) UnmarshalText(text []byte) error { return oneOf(f, text, "json", "slack") }

func checkConsole(f *File) error {
	c := f.Console
	if u, err := url.Parse(c.URL); c.URL != "" && (err != nil || !isWeb(c.URL) || u.User != nil || u.RawQuery != "" || u.Fragment != "") {
		return f.Source.Errorf("console.url", "console.url must be an http or https URL without a query, such as https://gatekeeper.example.com")
	}
	if (c.TLS.Cert == "") != (c.TLS.Key == "") {
		return f.Source.Errorf("console.tls", "console.tls needs both cert and key")
	}
	return errors.Join(checkOperators(f), checkReach(f), checkWebhook(f))
}

// checkOperators makes sure that a token stands for one person and for no agent, so that two approvers are two people.
func checkOperators(f *File) error {
	owners := map[TokenHash]string{}
	for hash, caller := range f.CallerTokens() {
		owners[hash] = "the agent " + caller
	}
	for _, hash := range f.Serve.Metrics.Token {
		owners[hash] = "serve.metrics"
	}
	for _, name := range slices.Sorted(maps.Keys(f.Console.Operators)) {
		key, token := "console.operators."+name, f.Console.Operators[name].Token
		switch other, taken := owners[token]; {
		case auth.CheckName(name) != nil:
			return f.Source.Errorf(key, "console.operators: %w", auth.CheckName(name))
		case token == TokenHash{}:
			return f.Source.Errorf(key, "%s has no value for its token; `gatekeeper token %s` makes one", key, name)
		case token == sha256.Sum256(nil):
			return f.Source.Errorf(key, "operator %s has no token; `gatekeeper token %s` makes one", name, name)
		case taken:
			return f.Source.Errorf(key, "operator %s has the same token as %s; each needs their own", name, other)
		}
		owners[token] = "operator " + name
	}
	return nil
}

func checkWebhook(f *File) error {
	switch w := f.Webhook; {
	case w == Webhook{}:
	case !strings.Contains(string(w.URL), "${") && !isWeb(string(w.URL)):
		return f.Source.Errorf("webhook.url", "webhook.url must be an http or https URL, or a ${VARIABLE} that holds one")
	case w.Secret == "" && w.Format != "slack":
		return f.Source.Errorf("webhook", "webhook.secret is missing: it signs each message, so that the receiver can trust it. For Slack, set format: slack")
	}
	return nil
}

func isWeb(address string) bool {
	u, err := url.Parse(address)
	return err == nil && u.Hostname() != "" && (u.Scheme == "http" || u.Scheme == "https")
}
