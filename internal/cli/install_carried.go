package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/install"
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

// addMarkerFlag accepts the flag by which uninstall knows its own. It has no effect.
func addMarkerFlag(cmd *cobra.Command) {
	name := strings.TrimPrefix(install.Marker, "--")
	cmd.Flags().String(name, "", "")
	flag := cmd.Flags().Lookup(name)
	flag.NoOptDefVal, flag.Hidden = "true", true
}

// carriedServer is [session.chosenServer], with what the flags carry.
func (s *session) carriedServer(target *serverFlags, f *carriedFlags) (proxy.Server, error) {
	for _, variable := range []string{f.url, f.bearer} {
		if variable != "" && os.Getenv(variable) == "" {
			return proxy.Server{}, fmt.Errorf("the variable %s is not set in the environment that the client gives this server", variable)
		}
	}
	if f.url != "" {
		target.url = os.Getenv(f.url)
	}
	server, err := s.chosenServer(target)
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
		if name == "" || variable == "" {
			return server, errors.New("--header-env takes NAME=VARIABLE, such as X-Api-Key=API_KEY")
		} else if value := os.Getenv(variable); value != "" {
			server.Headers.Set(name, value)
		}
	}
	return server, nil
}
