package cli

import (
	"github.com/gatekeeper/gatekeeper/internal/oauth"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// signedIn reports whether `gatekeeper login` has stored a token for the server at a URL.
func signedIn(store *recorder.Store, url string) bool { return oauth.SignedIn(store, url) }
