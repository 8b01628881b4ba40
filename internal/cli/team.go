package cli

import (
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/auth"
)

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
