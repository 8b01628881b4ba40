package facts

import (
	"encoding/binary"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"

	"github.com/gatekeeper/gatekeeper/rego"
)

const (
	metadataAddresses = "169.254.169.254 169.254.170.2 169.254.170.23 169.254.0.23 169.254.42.42 100.100.100.200 168.63.129.16 " +
		"192.0.0.192 fd00:ec2::254 fd00:ec2::23 fd20:ce::254 fe80::a9fe:a9fe"
	metadataNames = "metadata.google.internal metadata.goog instance-data instance-data.ec2.internal metadata.tencentyun.com " +
		"metadata.platformequinix.com metadata.packet.net"
	networkSchemes = "http ws ftp sftp ssh scp git rsync tcp udp telnet gopher dict ldap smb smtp imap pop3 tftp socks grpc postgres " +
		"mysql mariadb redis mongodb amqp mqtt nats s3 gs"
	maxHostLen = 1024
)

// splitScheme cuts "scheme://" off a URL. Browsers take any slashes after "http:".
func splitScheme(s string) (scheme, rest string) {
	scheme, rest, ok := strings.Cut(s, ":")
	if !ok || len(scheme) > 32 || len(scheme) < 2 {
		return "", s
	}
	switch scheme = strings.ToLower(scheme); {
	case in(scheme, "view-source jar jdbc blob"):
		if inner, tail := splitScheme(rest[:min(len(rest), maxPathLen)]); inner != "" {
			return inner, tail
		}
	case in(scheme, "http https ws wss ftp"):
		return scheme, strings.TrimLeft(rest, `/\`)
	case scheme == "file":
		return scheme, rest
	case strings.HasPrefix(rest, "//") && strings.Trim(scheme, "abcdefghijklmnopqrstuvwxyz0123456789+.-") == "":
		return scheme, rest[2:]
	}
	return "", s
}

func isURL(s string) bool {
	scheme, _ := splitScheme(s)
	return scheme != ""
}

// address notes the host of a URL or of "user@host:port". A file URL is a path, treated as a says.
func (sh *shell) address(program, s string, a action) {
	s = strings.Map(func(r rune) rune { // as URL parsers do
		if r == '\t' || r == '\n' || r == '\r' {
			return -1
		}
		return r
	}, strings.TrimFunc(s, func(r rune) bool { return r <= ' ' }))
	scheme, rest := splitScheme(s)
	if scheme == "file" {
		sh.path(program, sh.fileOfURL(rest), a)
		return
	}
	authority := strings.TrimPrefix(rest, "//")
	if i := strings.IndexAny(authority, "/?#"); i >= 0 {
		authority = authority[:i]
	}
	// In memo://notes, as servers name their resources, there is no host.
	if scheme != "" && !anyOf(scheme, strings.HasPrefix, networkSchemes) && !strings.ContainsAny(authority, ".:@") {
		return
	}
	// Parsers disagree on whether a backslash ends the host, so both readings count.
	if before, _, ok := strings.Cut(authority, `\`); ok {
		sh.host(program, scheme, before, rest)
		if !strings.Contains(authority[len(before):], "@") {
			return
		}
	}
	sh.host(program, scheme, authority, rest)
}

func (sh *shell) fileOfURL(rest string) string {
	rest = strings.ReplaceAll(rest, `\`, "/")
	if i := strings.IndexAny(rest, "?#"); i >= 0 {
		rest = rest[:i]
	}
	if after, ok := strings.CutPrefix(rest, "//"); ok {
		if rest = after; !hasDrive(rest) && !anyOf(rest, strings.HasPrefix, "/ ~ .") && !startsUnknown(rest) {
			_, rest, _ = strings.Cut(rest, "/") // a host
			rest = "/" + rest
		}
	}
	if rest = unescape(rest); rest != "" && hasDrive(rest[1:]) {
		return rest[1:]
	}
	return sh.expandHome(rest)
}

func unescape(s string) string {
	if plain, err := url.PathUnescape(s); err == nil {
		return plain
	}
	return s
}

func (x *extractor) host(program, scheme, authority, rest string) {
	name := authority[strings.LastIndexByte(authority, '@')+1:]
	h := rego.Host{Scheme: scheme, Program: program}
	if i := strings.LastIndexByte(name, ':'); i >= 0 && (strings.Count(name, ":") == 1 || strings.HasSuffix(name[:i], "]")) {
		if port, err := strconv.ParseUint(name[i+1:], 10, 16); err == nil {
			h.Port = int(port)
		}
		name = name[:i]
	}
	if name == "" || !x.spend(1, len(name)) {
		return
	}
	h.Name, h.Class, h.Metadata = classify(name)
	h.Metadata = h.Metadata || h.Name == "metadata" && strings.Contains(strings.ToLower(rest), "computemetadata")
	if x.first(h) {
		x.facts.Hosts = append(x.facts.Hosts, h)
	}
}

// classify normalises a host, and says from its text alone where it is.
func classify(host string) (name, class string, metadata bool) {
	if isDynamic(host) {
		known := strings.TrimRight(host, hole+downloaded) // what follows may be a path
		return strings.ToLower(show(host)), "unknown", in(known, metadataAddresses+" "+metadataNames)
	}
	name = strings.Trim(host, "[]")
	if strings.Contains(name, ":") {
		name, _, _ = strings.Cut(name, "%") // a zone
	}
	name = unescape(name)
	if utf8.RuneCountInString(name) != len(name) && len(name) <= maxHostLen {
		name, _ = idna.Lookup.ToASCII(name) // it maps what it can, even with an error
	}
	name = strings.TrimRight(strings.ToLower(name), ".")
	addr, ok := parseAddress(name)
	if ok {
		name = addr.String()
	} else {
		addr, ok = embeddedAddress(name)
	}
	switch {
	case !ok && in(name, metadataNames):
		return name, "link-local", true
	case addr.IsLoopback() || addr.IsUnspecified() || in(name, "localhost ip6-localhost localhost.localdomain") || strings.HasSuffix(name, ".localhost"):
		class = "loopback"
	case addr.IsLinkLocalUnicast():
		class = "link-local"
	case addr.IsPrivate() || netip.MustParsePrefix("100.64.0.0/10").Contains(addr):
		class = "private"
	case ok:
		class = "public"
	case name == "" || strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789._-") != "":
		class = "unknown"
	case !strings.Contains(name, ".") || anyOf(name, strings.HasSuffix, ".local .internal .lan .home.arpa"):
		class = "private"
	default:
		class = "public"
	}
	return name, class, ok && in(addr.String(), metadataAddresses)
}

// parseAddress reads every spelling that inet_aton does, and IPv4 within IPv6.
func parseAddress(s string) (netip.Addr, bool) {
	if addr, err := netip.ParseAddr(s); err == nil {
		if b := addr.As16(); netip.MustParsePrefix("64:ff9b::/96").Contains(addr) || netip.MustParsePrefix("::/96").Contains(addr) && b[12] != 0 {
			return netip.AddrFrom4([4]byte(b[12:])), true
		}
		return addr.Unmap(), true
	}
	parts := strings.SplitN(s, ".", 5)
	if len(parts) > 4 {
		return netip.Addr{}, false
	}
	var value uint32
	for i, part := range parts {
		base := 10
		if hex, ok := strings.CutPrefix(part, "0x"); ok {
			part, base = hex, 16
		} else if strings.HasPrefix(part, "0") {
			base = 8
		}
		bits, shift := 8, 24-8*i
		if i == len(parts)-1 {
			bits, shift = 32-8*i, 0
		}
		n, err := strconv.ParseUint(part, base, bits)
		if err != nil {
			return netip.Addr{}, false
		}
		value |= uint32(n) << shift
	}
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, value))), true
}

// embeddedAddress reads the address out of a name in a domain that echoes it.
func embeddedAddress(name string) (netip.Addr, bool) {
	for _, domain := range []string{".nip.io", ".sslip.io", ".xip.io", ".traefik.me"} {
		rest, ok := strings.CutSuffix(name, domain)
		parts := strings.FieldsFunc(rest, func(r rune) bool { return r == '.' || r == '-' })
		switch n := len(parts); {
		case ok && n > 0 && len(parts[n-1]) == 8:
			return parseAddress("0x" + parts[n-1])
		case ok && n >= 4:
			return parseAddress(strings.Join(parts[n-4:], "."))
		}
	}
	return netip.Addr{}, false
}
