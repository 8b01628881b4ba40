package pgstore

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// parseURL reads a URL. No error repeats it, as it may hold a password.
func parseURL(address string) (*pgxpool.Config, error) {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(address), "://")
	if scheme = strings.ToLower(scheme); scheme != "postgres" && scheme != "postgresql" {
		return nil, errors.New(`the store must be "files" or a URL such as postgres://USER:PASSWORD@HOST/DATABASE`)
	}
	malformed := errors.New("the store's URL is malformed; write special characters of its password as %XX, such as %40 for @, and check its options")
	// Part of such a password would pass for the host or the database, which errors name.
	if i := strings.IndexAny(rest, "/?#"); strings.Count(rest, "@") > 1 || i >= 0 && strings.Contains(rest[i:], "@") {
		return nil, malformed
	}
	config, err := pgxpool.ParseConfig(scheme + "://" + rest)
	if file, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("the store's URL names a file that cannot be read: %s", file.Error())
	} else if err != nil {
		return nil, malformed
	}
	if err := applyLibpq(config, scheme+"://"+rest); err != nil {
		return nil, err
	}
	_, query, _ := strings.Cut(rest, "?")
	if options, _ := url.ParseQuery(query); !options.Has("pool_max_conns") { // the driver has checked it
		config.MaxConns = poolSize
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = connectTimeout
	}
	if params := config.ConnConfig.RuntimeParams; params["application_name"] == "" {
		params["application_name"] = "gatekeeper"
	}
	config.MaxConnIdleTime, config.AfterConnect = 5*time.Minute, prepare
	return config, nil
}

// libpqOptions are those of a URL or a service file that the driver does not know. It would send
// them to the server as settings, and the server refuses a connection that has one of libpq's.
type libpqOptions map[string]string

// take returns an option's value, and keeps it from the server.
func (o libpqOptions) take(name string) string {
	value := o[name]
	delete(o, name)
	return value
}

func optionError(name, problem string) error {
	return fmt.Errorf("the option %s of the store's URL %s", name, problem)
}

// applyLibpq honours, drops or refuses each option that libpq has and the driver lacks.
// address is the URL that config came from.
func applyLibpq(config *pgxpool.Config, address string) error {
	c := &config.ConnConfig.Config
	o := libpqOptions(c.RuntimeParams)
	// None of these guards anything. Each exchange has a limit of time already.
	for _, name := range []string{"tcp_user_timeout", "load_balance_hosts", "sslcompression", "sslkeylogfile", "gsslib", "gssdelegation"} {
		o.take(name)
	}
	if o["client_encoding"] == "auto" { // libpq would ask the terminal's locale
		o["client_encoding"] = "UTF8"
	}
	o["application_name"] = cmp.Or(o["application_name"], o.take("fallback_application_name"))
	if err := o.hostAddresses(c, address); err != nil {
		return err
	}
	return errors.Join(o.unsupported(c), o.keepalives(c), o.tlsVersions(c))
}

// unsupported refuses an option that asks for a check, or a way to connect, that the driver lacks.
func (o libpqOptions) unsupported(c *pgconn.Config) error {
	if !slices.ContainsFunc(targetsOf(c), isSocket) {
		o.take("requirepeer") // it has no meaning over TCP
	}
	const password, authority = "sign in with a password or a client certificate", "remove it, and trust only certificates that stand, with sslrootcert"
	for _, option := range []struct {
		name, fix string
		harmless  []string
	}{
		{"gssencmode", "use prefer or disable, and encrypt with sslmode=verify-full", []string{"disable", "prefer"}},
		{"requiressl", "use sslmode=require", []string{"0"}},
		{"replication", "remove it", []string{"0", "false", "off", "no"}},
		{"requirepeer", "keep the socket in a folder that only the server's user can write to, and remove it", nil},
		{"sslcrl", authority, nil}, {"sslcrldir", authority, nil},
		{"scram_client_key", password, nil}, {"scram_server_key", password, nil},
		{"oauth_issuer", password, nil}, {"oauth_client_id", password, nil}, {"oauth_client_secret", password, nil}, {"oauth_scope", password, nil},
	} {
		if value := o.take(option.name); value != "" && !slices.Contains(option.harmless, value) {
			return optionError(option.name, "asks for what Gatekeeper cannot do; "+option.fix)
		}
	}
	return nil
}

func (o libpqOptions) keepalives(c *pgconn.Config) error {
	numbers := map[string]int{}
	for _, name := range []string{"keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count"} {
		if text := strings.TrimSpace(o.take(name)); text != "" {
			n, err := strconv.ParseInt(text, 10, 32)
			if err != nil {
				return optionError(name, "must be a whole number")
			}
			numbers[name] = int(n)
		}
	}
	if len(numbers) == 0 {
		return nil
	}
	dialer := &net.Dialer{Timeout: c.ConnectTimeout, KeepAlive: -1}
	if on, given := numbers["keepalives"]; on != 0 || !given {
		dialer.KeepAliveConfig = net.KeepAliveConfig{
			Enable:   true,
			Idle:     time.Duration(numbers["keepalives_idle"]) * time.Second,
			Interval: time.Duration(numbers["keepalives_interval"]) * time.Second,
			Count:    numbers["keepalives_count"],
		}
	}
	c.DialFunc = dialer.DialContext
	return nil
}

func (o libpqOptions) tlsVersions(c *pgconn.Config) error {
	versions := map[string]uint16{"": 0, "tlsv1": tls.VersionTLS10, "tlsv1.1": tls.VersionTLS11, "tlsv1.2": tls.VersionTLS12, "tlsv1.3": tls.VersionTLS13}
	least, known := versions[strings.ToLower(o.take("ssl_min_protocol_version"))]
	if !known {
		return optionError("ssl_min_protocol_version", "must be TLSv1.2 or TLSv1.3")
	}
	least = max(least, tls.VersionTLS12)
	most, known := versions[strings.ToLower(o.take("ssl_max_protocol_version"))]
	if !known || most != 0 && most < least {
		return optionError("ssl_max_protocol_version", "must be TLSv1.2 or TLSv1.3, and no lower than the minimum")
	}
	for _, target := range targetsOf(c) {
		if target.TLSConfig != nil {
			target.TLSConfig.MinVersion, target.TLSConfig.MaxVersion = least, most
		}
	}
	return nil
}

// hostAddresses connects to hostaddr in place of each host, whose name the certificate must still have.
func (o libpqOptions) hostAddresses(c *pgconn.Config, address string) error {
	list := o.take("hostaddr")
	if list == "" {
		return nil
	}
	if len(c.Fallbacks) == 0 && isSocket(targetsOf(c)[0]) { // the default host, for which the driver has set up no TLS
		separator := "?"
		if strings.Contains(address, "?") {
			separator = "&"
		}
		named, err := pgconn.ParseConfig(strings.TrimRight(address, "&") + separator + "host=" + url.QueryEscape(list))
		if err != nil {
			return optionError("hostaddr", "does not go with the other options; name the host too")
		}
		named.RuntimeParams = o
		*c = *named
	}
	addresses, targets := strings.Split(list, ","), targetsOf(c)
	tries := 1 // of each host: two where sslmode lets it go with TLS or without
	if len(targets) > 1 && (targets[0].TLSConfig == nil) != (targets[1].TLSConfig == nil) {
		tries = 2
	}
	if len(targets) != tries*len(addresses) || slices.ContainsFunc(targets, isSocket) {
		return optionError("hostaddr", "must have one address for each host, and no host can be a socket")
	}
	for i, target := range targets {
		target.Host = cmp.Or(addresses[i/tries], target.Host)
		if _, err := netip.ParseAddr(target.Host); err != nil && addresses[i/tries] != "" {
			return optionError("hostaddr", "must hold IP addresses; a name goes in host")
		}
	}
	c.Host = targets[0].Host
	return nil
}

// targetsOf lists the ways to connect in the order of trying. The first is a copy.
func targetsOf(c *pgconn.Config) []*pgconn.FallbackConfig {
	return append([]*pgconn.FallbackConfig{{Host: c.Host, Port: c.Port, TLSConfig: c.TLSConfig}}, c.Fallbacks...)
}

func isSocket(target *pgconn.FallbackConfig) bool {
	network, _ := pgconn.NetworkAddress(target.Host, target.Port)
	return network == "unix"
}
