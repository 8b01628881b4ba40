package sandbox

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/idna"
)

// A Host is a name or an address, in its one spelling.
type Host struct {
	Name string // in a list, it may start with "*."
	Port uint16 // in a list, 0 is for 80 and 443
}

// ParseHost reads HOST or HOST:PORT. It refuses what resolvers read in different ways, such as 127.1.
func ParseHost(text string) (Host, error) {
	bad := fmt.Errorf("%.80q is not a host; write it as example.com, *.example.com or 127.0.0.1:5432", text)
	var h Host
	name, port, err := net.SplitHostPort(text)
	if err != nil {
		name = text
		if inner, open := strings.CutPrefix(text, "["); open && strings.HasSuffix(inner, "]") {
			name = strings.TrimSuffix(inner, "]")
		}
	} else if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return Host{}, bad
	} else {
		h.Port = uint16(n)
	}
	if address, err := netip.ParseAddr(name); err == nil && address.Zone() == "" {
		h.Name = address.Unmap().String()
		return h, nil
	}
	if h.Name, err = idna.ToASCII(strings.ToLower(strings.TrimSuffix(name, "."))); err != nil || !isName(h.Name) {
		return Host{}, bad
	}
	return h, nil
}

func isName(name string) bool {
	labels := strings.Split(name, ".")
	for _, label := range labels {
		if label == "" || len(label) > 63 || strings.Trim(label, "abcdefghijklmnopqrstuvwxyz0123456789-_") != "" {
			return false
		}
	}
	last := labels[len(labels)-1]
	return len(name) <= 253 && strings.Trim(last, "0123456789") != "" && !strings.HasPrefix(last, "0x")
}

func (h Host) String() string {
	if h.Port == 0 {
		return h.Name
	}
	return net.JoinHostPort(h.Name, strconv.Itoa(int(h.Port)))
}

// MarshalText implements [encoding.TextMarshaler].
func (h Host) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// UnmarshalText reads an entry of a list.
func (h *Host) UnmarshalText(text []byte) (err error) {
	rest, wild := strings.CutPrefix(string(text), "*.")
	if *h, err = ParseHost(rest); err != nil {
		return err
	}
	switch _, notAddress := netip.ParseAddr(h.Name); {
	case wild && notAddress == nil:
		return fmt.Errorf("%q has a wildcard before an address; list each address", text)
	case wild:
		h.Name = "*." + h.Name
	case h.Local() && h.Port == 0:
		return fmt.Errorf("%s is a loopback or private address, which is reached only on a listed port; write it as %s", h, Host{h.Name, 8080})
	}
	return nil
}

// Local reports whether the host is known, without resolving it, not to be on the internet.
func (h Host) Local() bool {
	address, err := netip.ParseAddr(h.Name)
	return h.Name == "localhost" || err == nil && !Public(address)
}

// loopback returns the addresses on which a listed loopback port is offered inside.
func (h Host) loopback() []string {
	if h.Name == "localhost" {
		return []string{Host{"127.0.0.1", h.Port}.String(), Host{"::1", h.Port}.String()}
	}
	if address, err := netip.ParseAddr(h.Name); err == nil && address.IsLoopback() {
		return []string{h.String()}
	}
	return nil
}

// Hosts is a list of those that may be reached unasked.
type Hosts []Host

// Lists reports whether an entry covers a host and its port.
func (list Hosts) Lists(h Host) bool {
	return slices.ContainsFunc(list, func(entry Host) bool {
		suffix, wild := strings.CutPrefix(entry.Name, "*")
		named := entry.Name == h.Name || wild && strings.HasSuffix(h.Name, suffix)
		return named && (entry.Port == h.Port || entry.Port == 0 && (h.Port == 80 || h.Port == 443))
	})
}

// Public reports whether an address is one of the internet's.
func Public(address netip.Addr) bool {
	address = address.Unmap().WithZone("")
	if netip.MustParsePrefix("64:ff9b::/96").Contains(address) { // NAT64 leads to the address at its end
		address = netip.AddrFrom4([4]byte(address.AsSlice()[12:]))
	}
	if address.Is6() && !netip.MustParsePrefix("2000::/3").Contains(address) {
		return false
	}
	// This network, shared space, protocol assignments, benchmarks, reserved, Azure's host, Teredo and 6to4.
	const special = "0.0.0.0/8 100.64.0.0/10 192.0.0.0/24 198.18.0.0/15 240.0.0.0/4 168.63.129.16/32 2001::/32 2002::/16"
	for prefix := range strings.FieldsSeq(special) {
		if netip.MustParsePrefix(prefix).Contains(address) {
			return false
		}
	}
	return address.IsGlobalUnicast() && !address.IsPrivate()
}

// HostsOf returns the hosts of some URLs, with their ports. What is no URL of HTTP is passed over.
func HostsOf(addresses ...string) (list Hosts) {
	for _, address := range addresses {
		if u, err := url.Parse(address); err == nil && (u.Scheme == "http" || u.Scheme == "https") {
			port := cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])
			if h, err := ParseHost(net.JoinHostPort(u.Hostname(), port)); err == nil {
				list = append(list, h)
			}
		}
	}
	return list
}
