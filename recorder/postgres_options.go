package recorder

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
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

// pgOptions are those of a URL or a service file that the driver does not know. It would send
// them to the server as settings, and the server refuses a connection that has one of libpq's.
type pgOptions map[string]string

// take returns an option's value, and keeps it from the server.
func (o pgOptions) take(name string) string {
	value := o[name]
	delete(o, name)
	return value
}

func pgOptionError(name, problem string) error {
	return fmt.Errorf("the option %s of the store's URL %s", name, problem)
}

// pgLibpq honours, drops or refuses each option that libpq has and the driver lacks.
// address is the URL that config came from.
func pgLibpq(config *pgxpool.Config, address string) error {
	c := &config.ConnConfig.Config
	o := pgOptions(c.RuntimeParams)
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
func (o pgOptions) unsupported(c *pgconn.Config) error {
	if !slices.ContainsFunc(pgTargets(c), pgIsSocket) {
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
			return pgOptionError(option.name, "asks for what Gatekeeper cannot do; "+option.fix)
		}
	}
	return nil
}

func (o pgOptions) keepalives(c *pgconn.Config) error {
	numbers := map[string]int{}
	for _, name := range []string{"keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count"} {
		if text := strings.TrimSpace(o.take(name)); text != "" {
			n, err := strconv.ParseInt(text, 10, 32)
			if err != nil {
				return pgOptionError(name, "must be a whole number")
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

func (o pgOptions) tlsVersions(c *pgconn.Config) error {
	versions := map[string]uint16{"": 0, "tlsv1": tls.VersionTLS10, "tlsv1.1": tls.VersionTLS11, "tlsv1.2": tls.VersionTLS12, "tlsv1.3": tls.VersionTLS13}
	least, known := versions[strings.ToLower(o.take("ssl_min_protocol_version"))]
	if !known {
		return pgOptionError("ssl_min_protocol_version", "must be TLSv1.2 or TLSv1.3")
	}
	least = max(least, tls.VersionTLS12)
	most, known := versions[strings.ToLower(o.take("ssl_max_protocol_version"))]
	if !known || most != 0 && most < least {
		return pgOptionError("ssl_max_protocol_version", "must be TLSv1.2 or TLSv1.3, and no lower than the minimum")
	}
	for _, target := range pgTargets(c) {
		if target.TLSConfig != nil {
			target.TLSConfig.MinVersion, target.TLSConfig.MaxVersion = least, most
		}
	}
	return nil
}

// hostAddresses connects to hostaddr in place of each host, whose name the certificate must still have.
func (o pgOptions) hostAddresses(c *pgconn.Config, address string) error {
	list := o.take("hostaddr")
	if list == "" {
		return nil
	}
	if len(c.Fallbacks) == 0 && pgIsSocket(pgTargets(c)[0]) { // the default host, for which the driver has set up no TLS
		separator := "?"
		if strings.Contains(address, "?") {
			separator = "&"
		}
		named, err := pgconn.ParseConfig(strings.TrimRight(address, "&") + separator + "host=" + url.QueryEscape(list))
		if err != nil {
			return pgOptionError("hostaddr", "does not go with the other options; name the host too")
		}
		named.RuntimeParams = o
		*c = *named
	}
	addresses, targets := strings.Split(list, ","), pgTargets(c)
	tries := 1 // of each host: two where sslmode lets it go with TLS or without
	if len(targets) > 1 && (targets[0].TLSConfig == nil) != (targets[1].TLSConfig == nil) {
		tries = 2
	}
	if len(targets) != tries*len(addresses) || slices.ContainsFunc(targets, pgIsSocket) {
		return pgOptionError("hostaddr", "must have one address for each host, and no host can be a socket")
	}
	for i, target := range targets {
		target.Host = cmp.Or(addresses[i/tries], target.Host)
		if _, err := netip.ParseAddr(target.Host); err != nil && addresses[i/tries] != "" {
			return pgOptionError("hostaddr", "must hold IP addresses; a name goes in host")
		}
	}
	c.Host = targets[0].Host
	return nil
}

// pgTargets lists the ways to connect in the order of trying. The first is a copy.
func pgTargets(c *pgconn.Config) []*pgconn.FallbackConfig {
	return append([]*pgconn.FallbackConfig{{Host: c.Host, Port: c.Port, TLSConfig: c.TLSConfig}}, c.Fallbacks...)
}

func pgIsSocket(target *pgconn.FallbackConfig) bool {
	network, _ := pgconn.NetworkAddress(target.Host, target.Port)
	return network == "unix"
}
