package e2e

import (
	"crypto"
	"crypto/hmac"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

type claims = map[string]any

// An issuer is an OIDC provider with one key at a time. It grants any client a token for the resource that it names.
type issuer struct {
	t    *testing.T
	url  string
	key  atomic.Pointer[rsa.PrivateKey]
	down atomic.Bool
}

func startIssuer(t *testing.T) *issuer {
	i, routes := &issuer{t: t}, http.NewServeMux()
	serve := func(path string, document func(*http.Request) claims) {
		routes.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) {
			if w.Header().Set("Content-Type", "application/json"); i.down.Load() {
				w.WriteHeader(http.StatusBadGateway)
			}
			_ = json.NewEncoder(w).Encode(document(r)) // the client has left
		})
	}
	serve("/realm/.well-known/openid-configuration", func(*http.Request) claims {
		return claims{
			"issuer": i.url, "jwks_uri": i.url + "/keys", "token_endpoint": i.url + "/token", "authorization_endpoint": i.url + "/authorize",
			"response_types_supported": []string{"code"}, "subject_types_supported": []string{"public"}, "id_token_signing_alg_values_supported": []string{"RS256"},
		}
	})
	serve("/realm/keys", func(*http.Request) claims {
		n := base64.RawURLEncoding.EncodeToString(i.key.Load().N.Bytes())
		return claims{"keys": []claims{{"kty": "future"}, {"kty": "RSA", "kid": n[:8], "n": n, "e": "AQAB"}}}
	})
	serve("/realm/token", func(r *http.Request) claims {
		client, _, _ := r.BasicAuth()
		return claims{"token_type": "Bearer", "access_token": i.token("RS256", claims{"sub": client, "aud": r.FormValue("resource")})}
	})
	server := httptest.NewServer(routes)
	t.Cleanup(server.Close)
	i.url = server.URL + "/realm"
	i.rotate()
	return i
}

func (i *issuer) rotate() {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	harness.Must(i.t, err)
	i.key.Store(key)
}

// token returns a good token, but for some changes to its claims.
func (i *issuer) token(algorithm string, changes claims) string {
	key, encode := i.key.Load(), base64.RawURLEncoding.EncodeToString
	body := claims{"iss": i.url, "sub": "build", "aud": "gatekeeper", "scope": "other tools", "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(body, changes)
	payload, _ := json.Marshal(body) // plain values
	text := encode(fmt.Appendf(nil, `{"alg":%q,"kid":%q}`, algorithm, encode(key.N.Bytes())[:8])) + "." + encode(payload)
	var signature []byte
	switch sum := sha256.Sum256([]byte(text)); algorithm {
	case "RS256":
		signature, _ = rsa.SignPKCS1v15(nil, key, crypto.SHA256, sum[:]) // without one, the test fails
	case "HS256":
		mac := hmac.New(sha256.New, key.N.Bytes())
		mac.Write([]byte(text))
		signature = mac.Sum(nil)
	}
	return text + "." + encode(signature)
}

func TestOIDCTokens(t *testing.T) {
	t.Parallel()
	s, upstream, i := harness.New(t), startWitness(t), startIssuer(t)
	static, hash := newToken(t, s)
	configure(s, "auth: {oidc: {issuer: %q, audience: gatekeeper, scopes: tools, only_listed: true}}\n"+
		"callers: {build: {token: %s}, 'oidc:build': {}, 'oidc:guest': {policy: {deny: ['*']}}}\n", i.url, hash)
	v := startReplica(t, s, "--url", upstream.url)
	try := func(token string) httpReply { return teamAgent{token, "r"}.call(v, "echo", 1) }
	good := i.token("RS256", nil)

	i.down.Store(true)
	if r := try(good); r.status != http.StatusServiceUnavailable || !try(static).ran() {
		t.Errorf("with the issuer down: %+v", r)
	}
	i.down.Store(false)
	wantParts(t, try(good).text, "it ran")
	wantParts(t, s.Records("oidc%3Abuild:r", "call")[0].Line, `"caller":"oidc:build"`)
	wantParts(t, try(i.token("RS256", claims{"sub": "guest", "aud": []string{"x", "gatekeeper"}})).text, "deny-list")

	parts := strings.Split(i.token("RS256", claims{"sub": "root"}), ".")
	for token, why := range map[string]string{
		"": "send a token", "gk_other": "not that of any caller", hash: "not that of any caller", strings.Repeat("a", 20000): "longer than",
		i.token("RS256", claims{"exp": time.Now().Unix() - 1}):          "has expired",
		i.token("RS256", claims{"exp": nil}):                            "no expiry",
		i.token("RS256", claims{"nbf": time.Now().Unix() + 1800}):       "not valid yet",
		i.token("RS256", claims{"aud": "another"}):                      "another audience",
		i.token("RS256", claims{"aud": nil}):                            "the token",
		i.token("RS256", claims{"iss": i.url + "2"}):                    "another issuer",
		i.token("RS256", claims{"sub": "a\nb"}):                         "not a name",
		i.token("none", nil):                                            "not a JWT that is signed",
		i.token("HS256", nil):                                           "not a JWT that is signed",
		parts[0] + "." + parts[1] + good[strings.LastIndex(good, "."):]: "not signed with a key",
	} {
		r := try(token)
		challenge := r.header.Get("WWW-Authenticate")
		if r.status != http.StatusUnauthorized || !strings.Contains(r.text, why) || strings.Contains(challenge, "invalid_token") != (token != "") {
			t.Errorf("want 401 for %q, got %+v", why, r)
		}
		wantParts(t, challenge, `Bearer resource_metadata="`+v.base+`/.well-known/oauth-protected-resource/mcp"`, `scope="tools"`)
	}
	for _, change := range []claims{{"scope": "other"}, {"sub": "unlisted"}} {
		if r := try(i.token("RS256", change)); r.status != http.StatusForbidden {
			t.Errorf("with %v: %+v", change, r)
		}
	}
	if r := v.send("POST", "/mcp?access_token="+good, simpleCall); r.status != http.StatusUnauthorized || len(upstream.calls()) != 2 {
		t.Errorf("a token in the URL: %+v; %d calls ran", r, len(upstream.calls()))
	}

	i.rotate()
	wantParts(t, try(i.token("RS256", nil)).text, "it ran")
	wantParts(t, try(good).text, "not signed with a key")
}

const discoveringClient = `
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { ClientCredentialsProvider } from "@modelcontextprotocol/sdk/client/auth-extensions.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
const [url, expectedIssuer] = process.argv.slice(2);
const client = new Client({ name: "discovering", version: "1" });
const authProvider = new ClientCredentialsProvider({ clientId: "robot", clientSecret: "x", expectedIssuer });
await client.connect(new StreamableHTTPClientTransport(new URL(url), { authProvider }));
console.log(JSON.stringify(await client.callTool({ name: "test_simple_text" })));
await client.close();
`

func TestAnSDKClientFindsTheIssuerFromTheChallenge(t *testing.T) {
	t.Parallel()
	s, i, address := harness.New(t), startIssuer(t), unusedAddress(t)
	configure(s, "auth: {url: 'http://%s/', oidc: {issuer: %q}}\n", address, i.url)
	v := startReplica(t, s, "--listen", address, "--", everythingServer(t))
	out, err := s.Program("node", harness.Script(t, harness.Peers(t), "client.mjs", []byte(discoveringClient)), v.base+"/mcp", i.url).CombinedOutput()
	if err != nil || !strings.Contains(string(out), "simple text") {
		t.Fatalf("%v\n%s", err, out)
	}
	wantParts(t, s.OK("runs", "--json"), "oidc%3Arobot:")
	wantParts(t, teamAgent{i.token("RS256", claims{"aud": v.base + "/mcp/other"}), "r"}.call(v, "echo", 1).text, "another audience")
}

func TestTokensAndCertificatesChangeWithoutARestart(t *testing.T) {
	t.Parallel()
	s, upstream := harness.New(t), startWitness(t)
	old, oldHash := newToken(t, s)
	next, nextHash := newToken(t, s)
	const config = "auth: {tls: {cert: cert.pem, key: key.pem}}\ncallers: {build: {token: [%s]}}\n"
	configure(s, config, strconv.Quote(oldHash))
	certificate := consoleCertificate(t, s)
	v := startReplica(t, s, "--url", upstream.url)
	works := func(token string) bool {
		text, err := os.ReadFile(certificate)
		harness.Must(t, err)
		roots := x509.NewCertPool()
		roots.AppendCertsFromPEM(text)
		v.client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}
		return teamAgent{token, "r"}.call(v, "echo", 1).ran()
	}
	if !strings.HasPrefix(v.base, "https://") || !works(old) || works(next) || works("") {
		t.Fatal("at first only the old token should work, over TLS")
	}
	configure(s, config, fmt.Sprintf("%q, %q", oldHash, nextHash))
	consoleCertificate(t, s)
	harness.Eventually(t, "both work, under the new certificate", func() bool { return works(next) && works(old) })
	configure(s, config, "")
	harness.Eventually(t, "the tokens are revoked", func() bool { return !works(next) })
	if works(old) || works("") {
		t.Error("revoking the last token lets a caller in")
	}
}
