package cli

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) teamCommands() []*cobra.Command {
	return []*cobra.Command{a.loginCommand(), a.logoutCommand(), a.tokenCommand()}
}

func (a *app) tokenCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: "token NAME", Short: "Make a token for an agent or an operator", Args: needArgs("NAME"),
		Long: "Print a new token, and the hash that stands for it in the config. The token is stored nowhere:\n" +
			"give it to its one user, who sends it as `Authorization: Bearer TOKEN`.",
	}
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		name := args[0]
		if err := auth.CheckName(name); err != nil {
			return err
		}
		token, hash := auth.NewToken()
		if asJSON {
			return writeJSON(a.stdout, map[string]string{"name": name, "token": token, "hash": hash})
		}
		if strings.Trim(strings.ToLower(name), "abcdefghijklmnopqrstuvwxyz0123456789_") != "" {
			name = strconv.Quote(name)
		}
		a.printf("%s\n\nThat is the token, and it is not shown again. Put its hash in the config, for an agent:\n\n"+
			"callers:\n  %s:\n    token: %q\n\nor for an operator:\n\nconsole:\n  operators:\n    %[2]s: %[3]q\n", token, name, hash)
		return nil
	}
	return jsonFlag(cmd, &asJSON)
}

// unnamedRun returns the run for a caller's clients that name none. Replicas agree
// on it, so that it has one budget and an approval holds wherever its call is repeated.
func unnamedRun(s *host.Host, caller string, idle time.Duration) string {
	id := ownedRun(caller, uuid.NewString())
	if store := string(s.Config().Store); caller == "" && (store == "" || strings.EqualFold(store, "files")) {
		return id // other processes on a local store serve other people's agents
	}
	// If the store is down, the call that follows is denied and says so.
	_ = s.Store().Files().Edit("callers/runs/"+recorder.Commit([]byte(caller)).SHA256, func(current []byte) ([]byte, error) {
		if len(current) == 0 || !strings.HasPrefix(string(current), strings.TrimSuffix(ownedRun(caller, "-"), "-")) {
			return []byte(id), nil
		}
		state, err := s.Store().State(string(current))
		if errors.Is(err, recorder.ErrNoRun) || err == nil && !state.Sealed && s.Store().Now().Sub(state.Updated) < idle {
			id = string(current)
			return nil, nil
		}
		return []byte(id), nil
	})
	return id
}
