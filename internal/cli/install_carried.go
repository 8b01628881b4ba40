package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/agent/install"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/proxy"
)

// carriedFlags take the secrets of a server on HTTP from the environment, as
// any user of the machine can read a command line. `install` writes them.
type carriedFlags struct {
	url, bearer string
	headers     []string
}

func addCarriedFlags(cmd *cobra.Command) *carriedFlags {
	f := &carriedFlags{}
	cmd.Flags().StringVar(&f.url, "url-env", "", "like --url, for a URL with a secret: the `VARIABLE` that holds it")
	cmd.Flags().StringVar(&f.bearer, "bearer-env", "", "the `VARIABLE` that holds a bearer token for the server on HTTP")
	cmd.Flags().StringArrayVar(&f.headers, "header-env", nil, "`NAME=VARIABLE`: send a header with the variable's value, if it has one; can be repeated")
	cmd.MarkFlagsMutuallyExclusive("url", "url-env")
	addMarkerFlag(cmd)
	return f
}

// addMarkerFlag accepts the flags that only install writes.
func addMarkerFlag(cmd *cobra.Command) {
	for _, name := range []string{install.Marker, install.EnvFileFlag, install.OwnEnvFlag} {
		cmd.Flags().String(name[2:], "", "")
		cmd.Flags().Lookup(name[2:]).Hidden = true
	}
	cmd.Flags().Lookup(install.Marker[2:]).NoOptDefVal = "true"
}

// restoreEnvironment gives a command that install wrote the variables that its client has withheld.
// A fault waits for the config to be read, where a hook knows what its event makes of one.
func (a *app) restoreEnvironment(cmd *cobra.Command, _ []string) {
	value := func(name string) string {
		text, _ := cmd.Flags().GetString(name[2:]) // most commands lack it
		return text
	}
	if value(install.Marker) == "" {
		return
	}
	home, _ := config.Home() // opening the store reports it
	here, _ := os.Getwd()    // without one no gate is made
	a.ownEnv, a.envErr = install.Restore(value(install.EnvFileFlag), home, cmp.Or(agent.Project(), here))
	a.ownEnv = append(a.ownEnv, strings.Split(value(install.OwnEnvFlag), ",")...)
}

// carriedServer is [mcp.Target.Server], with what the flags carry.
func carriedServer(s *host.Host, target *serverFlags, f *carriedFlags, ownEnv []string) (proxy.Server, error) {
	for _, variable := range []string{f.url, f.bearer} {
		if variable != "" && os.Getenv(variable) == "" {
			return proxy.Server{}, fmt.Errorf("the variable %s is not set in the environment that the client gives this server", variable)
		}
	}
	if f.url != "" {
		target.URL = os.Getenv(f.url)
	}
	server, err := target.Server(s)
	server.Env = install.Without(server.Env, ownEnv)
	switch {
	case err != nil:
		return server, err
	case (server.URL == "" || len(server.Command) > 0) && (f.url != "" || f.bearer != "" || len(f.headers) > 0):
		return server, errors.New("--url-env, --bearer-env and --header-env are for a server on HTTP, not for a command")
	case f.bearer != "":
		server.Headers.Set("Authorization", "Bearer "+os.Getenv(f.bearer))
	}
	for _, header := range f.headers {
		name, variable, _ := strings.Cut(header, "=")
		if name == "" || variable == "" || strings.ContainsAny(name+variable, ",;= ") {
			return server, errors.New("--header-env takes NAME=VARIABLE, such as X-Api-Key=API_KEY; repeat it for several")
		} else if value := os.Getenv(variable); value != "" {
			server.Headers.Set(name, value)
		}
	}
	return server, nil
}
