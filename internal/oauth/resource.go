package oauth

import (
	"net/url"
	"strings"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// canonical returns the form of a server's URL that a login is bound to. Two
// URLs share it only if they differ in letter case of scheme and host, a default
// port, a last slash, a fragment or user info.
func canonical(address string) string {
	u, err := url.Parse(address)
	if err != nil {
		return address
	}
	host := strings.TrimSuffix(strings.ToLower(u.Host), map[string]string{"http": ":80", "https": ":443"}[u.Scheme])
	text := u.Scheme + "://" + host + strings.TrimSuffix(u.EscapedPath(), "/")
	if u.RawQuery != "" {
		text += "?" + u.RawQuery
	}
	return text
}

// fileOf names the login to a URL among the store's files.
func fileOf(address string) string {
	return "logins/" + recorder.Commit([]byte(canonical(address))).SHA256
}

// SignedIn reports whether the store holds a login to the server at a URL.
func SignedIn(store *recorder.Store, address string) bool {
	_, err := store.Files().Get(fileOf(address))
	return err == nil
}
