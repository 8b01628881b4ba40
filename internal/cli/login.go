package cli

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/gatekeeper/gatekeeper/internal/auth/oauth"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/base/tlsroots"
)

const loginTimeout = 10 * time.Minute

func (a *app) loginCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "login SERVER", Short: "Sign in to an MCP server that needs OAuth", Args: needArgs("SERVER"),
		Long: "Sign in to a server, given by its name in the config or by its URL. `run` and `serve` then send\n" +
			"and refresh its token, which the agent never sees.",
		Example: "  gatekeeper login issues\n  gatekeeper login https://example.com/mcp",
	}
	noBrowser := cmd.Flags().Bool("no-browser", false, "only print the link")
	caller := callerFlag(cmd)
	service := cmd.Flags().String("remote", "", "sign yourself in as a caller of the service at this `URL`, with your token in GATEKEEPER_TOKEN")
	caFile := cmd.Flags().String("ca-file", "", "a PEM `FILE` of the authority that signed its certificate (default: GATEKEEPER_CA_FILE)")
	cmd.MarkFlagsMutuallyExclusive("caller", "remote")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx, stop := interruptible(cmd)
		defer stop()
		ctx, cancel := context.WithTimeoutCause(ctx, loginTimeout, fmt.Errorf("nobody signed in within %s", loginTimeout))
		defer cancel()
		attend := func(in *oauth.SignIn, run func(context.Context) error) error {
			in.Visit = func(link string) {
				a.log.Info().Msg("open this link to sign in; if the browser is on another machine, paste here the address that it ends up at")
				if a.printf("%s\n", link); !*noBrowser && *caller == "" { // the link of a caller is for that person's browser
					a.openBrowser(link)
				}
			}
			in.Pasted, in.Warn = bufio.NewScanner(a.stdin), func(text string) { a.log.Warn().Msg(text) }
			if err := run(ctx); err != nil {
				return fmt.Errorf("signing in to %s: %w", args[0], err)
			}
			a.printf("Signed in to %s.\n", plain.Line(args[0]))
			return nil
		}
		if *service == "" {
			return a.withSignIn(args[0], *caller, func(in *oauth.SignIn, noClient error) error {
				if noClient != nil {
					return noClient
				}
				return attend(in, in.Run)
			})
		}
		token := strings.TrimSpace(os.Getenv("GATEKEEPER_TOKEN"))
		if token == "" {
			return errors.New("--remote needs the token that your agent has for that service, in GATEKEEPER_TOKEN")
		}
		client, err := tlsroots.Client(cmp.Or(*caFile, os.Getenv("GATEKEEPER_CA_FILE")))
		if err != nil {
			return err
		}
		in := &oauth.SignIn{Client: client}
		return attend(in, func(ctx context.Context) error { return in.RunAt(ctx, *service, args[0], token) })
	}
	return cmd
}

func (a *app) logoutCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "logout SERVER", Short: "Revoke and forget the login to an MCP server", Args: needArgs("SERVER")}
	caller := callerFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return a.withSignIn(args[0], *caller, func(in *oauth.SignIn, _ error) error { // the login holds its client
			revoked, err := in.Undo(cmd.Context())
			if err != nil {
				return err
			} else if !revoked {
				a.log.Warn().Msg("the provider has not revoked the token, so it stays valid there until it expires")
			}
			a.printf("Signed out of %s.\n", plain.Line(args[0]))
			return nil
		})
	}
	return cmd
}

func callerFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("caller", "", "the login of the caller `NAME` alone, for a server with identity: login")
}

// withSignIn finds a server by its name or its URL, with what the config says of it.
// noClient is why its client's id or secret is not known.
func (a *app) withSignIn(target, caller string, use func(in *oauth.SignIn, noClient error) error) error {
	cfg, store, err := a.openStore()
	if err != nil {
		return err
	}
	defer store.Close()
	in, noClient, err := cfg.SignIn(target, caller)
	if err != nil {
		return err
	}
	in.Store = store
	return use(in, noClient)
}

// openBrowser opens an http or https link with $BROWSER or, for a person at a terminal, the system's browser.
func (a *app) openBrowser(link string) {
	command := []string{os.Getenv("BROWSER")}
	switch out, ok := a.stdout.(*os.File); {
	case command[0] != "":
	case !ok || !term.IsTerminal(int(out.Fd())):
		return
	case runtime.GOOS == "darwin":
		command = []string{"open"}
	case runtime.GOOS == "windows":
		command = []string{"rundll32", "url.dll,FileProtocolHandler"}
	default:
		command = []string{"xdg-open"}
	}
	if browser := exec.Command(command[0], append(command[1:], link)...); browser.Start() == nil { // the link has been printed
		go browser.Wait() //nolint:errcheck // it may outlive us
	}
}
