package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/proxy"
)

// serverFlags say which server `run` or `serve` stands in front of.
type serverFlags struct {
	name, url string
	command   []string
}

func addServerFlags(cmd *cobra.Command) *serverFlags {
	f := &serverFlags{}
	cmd.Flags().StringVar(&f.name, "name", "", "the `SERVER`'s name in rules and records, and in the config's servers (default: from its command or URL)")
	cmd.Flags().StringVar(&f.url, "url", "", "the `URL` of a server on HTTP")
	return f
}

// take reads the server's command from what follows the flags.
func (f *serverFlags) take(cmd *cobra.Command, args []string) error {
	switch dash := cmd.ArgsLenAtDash(); {
	case len(args) > 0 && dash != 0:
		return fmt.Errorf("unexpected argument %q; put the server's command after --, and repeat a flag for each of its values", args[0])
	case len(args) > 0 && f.url != "":
		return errors.New("give the server's command or --url, not both")
	case strings.Contains(f.name, "/"):
		return errors.New("a server's name cannot hold a slash")
	}
	f.command = args
	return nil
}

func (f *serverFlags) given() bool { return f.name != "" || f.url != "" || len(f.command) > 0 }

// chosenServer returns the server that the flags name. Its entry in the config, if --name has one, fills in the rest.
func chosenServer(s *host.Host, f *serverFlags) (proxy.Server, error) {
	entry, known := s.Config().Servers[f.name]
	switch {
	case f.url != "" || len(f.command) > 0:
	case f.name == "":
		return proxy.Server{}, errors.New("no server is given; put its command after --, or use --url, or --name for one in the config")
	case !known:
		names := cmp.Or(strings.Join(slices.Sorted(maps.Keys(s.Config().Servers)), ", "), "none")
		return proxy.Server{}, fmt.Errorf("the config has no server %q (it has: %s); put its command after --, or use --url", f.name, names)
	}
	return expandServer(s, cmp.Or(f.name, serverName(f.command, f.url)), entry, f.command, f.url)
}

// expandServer expands a config entry. A command or address that is given replaces the entry's.
func expandServer(s *host.Host, name string, entry config.Server, command []string, address string) (proxy.Server, error) {
	server := proxy.Server{
		Name: name, Command: command, URL: address, Env: s.Config().Environ(), Headers: http.Header{},
		Dir: s.Config().Resolve(entry.Dir), CAFile: s.Config().Resolve(entry.CAFile),
	}
	var errs []error
	expand := func(key string, text config.Template) string {
		value, err := text.Expand()
		if err != nil {
			errs = append(errs, s.Config().Source.Errorf("servers."+name+"."+key, "%w", err))
		}
		return value
	}
	if len(command) == 0 && address == "" {
		for _, word := range entry.Command {
			server.Command = append(server.Command, expand("command", word))
		}
		if server.URL = expand("url", entry.URL); len(entry.Command) == 0 && entry.URL == "" {
			return server, s.Config().Source.Errorf("servers."+name, "the server %s needs a command or a url", name)
		}
	}
	if server.Dir != "" {
		server.Env = append(server.Env, "PWD="+server.Dir)
	}
	for _, key := range slices.Sorted(maps.Keys(entry.Env)) {
		server.Env = append(server.Env, key+"="+expand("env", config.Template(entry.Env[key])))
	}
	for key, value := range entry.Headers {
		server.Headers.Set(key, expand("headers", config.Template(value)))
	}
	err := errors.Join(errs...)
	if err == nil && server.URL != "" {
		server.Transport, err = upstreamTransport(s, name, server.URL)
	}
	return server, err
}

// proxyOptions returns all of a server's options but Run. run is empty if it varies.
func proxyOptions(ctx context.Context, s *host.Host, run string, server proxy.Server, stderr io.Writer) (proxy.Options, error) {
	ctx = context.WithoutCancel(ctx)
	common, err := s.Gate(ctx, run, "", server.Name)
	// Only the store can tell whether an exec governs the run. Most agents never
	// restart a server, so one that is down must not stop the start.
	if err != nil && !s.UnderExec() && !s.StoreWorks(ctx) {
		common, err = s.Gate(ctx, "", "", server.Name)
	}
	return proxy.Options{
		Server: server, Log: s.Log, Stderr: stderr, Traceparent: s.Traceparent(),
		BeforeForward: s.Faults(),
		MaxMessage:    int(s.Config().Limits.Message), MaxDepth: s.Config().Limits.Depth,
		Gate: func(caller string) *enforce.Gate {
			gate, err := s.ListGate(ctx, run, caller, server.Name)
			if err != nil {
				return common // it only filters lists: the same error denies this caller's calls
			}
			return gate
		},
	}, err
}

// serverName makes a name from a server's URL or command, such as "filesystem"
// from `npx -y @modelcontextprotocol/server-filesystem@latest .`.
func serverName(command []string, address string) string {
	if u, err := url.Parse(address); err == nil && u.Hostname() != "" {
		return u.Hostname()
	}
	const (
		launchers = " npx npm pnpm pnpx yarn bun bunx deno node tsx uv uvx pipx python python3 py go docker podman java dotnet env cmd exec dlx run tool "
		// These flags of the launchers take a value.
		valued  = " -e --env --env-file -v --volume --mount -p --name --network -w --from --with --directory --project --python "
		generic = " . .. index main __main__ cli server mcp app dist build src bin lib out cmd "
	)
	among := func(list, word string) bool { return strings.Contains(list, " "+word+" ") }
	for i, word := range command {
		parts := strings.Split(strings.ReplaceAll(word, `\`, "/"), "/")
		last := strings.TrimSuffix(strings.ToLower(parts[len(parts)-1]), ".exe")
		if strings.HasPrefix(word, "-") || word == "/c" || strings.Contains(word, "=") && !strings.Contains(word, "==") ||
			among(launchers, strings.TrimRight(last, "0123456789.")) || i > 0 && among(valued, command[i-1]) {
			continue
		}
		for _, part := range slices.Backward(parts) {
			if part = strings.TrimPrefix(part, "@"); strings.ContainsAny(part, "@:=") {
				part = part[:strings.IndexAny(part, "@:=")] // a version
			}
			if among(" .js .mjs .cjs .ts .py .sh .jar .dll .exe .go ", path.Ext(part)) {
				part = strings.TrimSuffix(part, path.Ext(part))
			}
			for _, affix := range []string{"mcp", "server", "mcp"} {
				for _, joint := range []string{"-", "_"} {
					part = strings.TrimSuffix(strings.TrimPrefix(part, affix+joint), joint+affix)
				}
			}
			if part != "" && !among(generic, part) && !strings.ContainsAny(part, " \t\n") {
				return part
			}
		}
		break
	}
	return "server"
}
