package mcp

import (
	"cmp"
	"fmt"
	"net/http"

	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/config"
)

// howToSignIn ends the sentence that tells a caller to sign in to a server.
func howToSignIn(cfg *config.File, server, caller string) string {
	return fmt.Sprintf("run `gatekeeper login %s --remote %s` with this caller's token in GATEKEEPER_TOKEN, or ask an operator for `gatekeeper login %[1]s --caller %[3]s`",
		shellWord(server), cmp.Or(cfg.Auth.URL, "SERVICE_URL"), shellWord(caller))
}

// signIn takes a step of `login --remote`, by which a caller signs itself in to a server.
func (v *Service) signIn(w http.ResponseWriter, r *http.Request, server string) {
	cfg, caller := v.host.CurrentConfig(), auth.Caller(r)
	if caller == "" || cfg.Servers[server].Identity != config.IdentityLogin {
		http.Error(w, "Gatekeeper: only a caller with a token can sign in, and only to a server with identity: login.", http.StatusForbidden)
		return
	}
	in, noClient, err := cfg.SignIn(server, caller)
	if err = cmp.Or(err, noClient); err == nil {
		in.Store = v.host.Store()
		err = in.ServeStep(w, r)
	}
	if err != nil { // it may quote the server's URL, which can hold a secret
		v.host.Log.Warn().Str("caller", caller).Msgf("signing in to %s: %v", server, err)
		http.Error(w, "Gatekeeper: the sign-in failed; try again, or ask an operator for the cause, which is in the service's log.", http.StatusUnprocessableEntity)
	}
}
