package sandbox

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
)

func TestParseHost(t *testing.T) {
	for text, want := range map[string]string{
		"Example.COM.": "example.com", "example.com:8443": "example.com:8443", "bücher.example": "xn--bcher-kva.example",
		"[::ffff:127.0.0.1]:80": "127.0.0.1:80", "[2001:DB8::1]": "2001:db8::1", "_srv.example": "_srv.example",
		"": "", "127.1": "", "2130706433": "", "0x7f000001": "", "0177.0.0.1": "", "a..b": "", "a b": "", "a/b": "", "u@h": "",
		"*.example.com": "", "h:0": "", "h:65536": "", "h:": "", "[fe80::1%eth0]:80": "", "https://example.com": "",
	} {
		if h, err := ParseHost(text); h.String() != want || (err == nil) != (want != "") {
			t.Errorf("%q: %q, %v; want %q", text, h, err, want)
		}
	}
}

func TestListsGoByNameAndPort(t *testing.T) {
	list := make(Hosts, 3)
	for i, text := range []string{"github.com", "*.npmjs.org", "127.0.0.1:5432"} {
		if err := list[i].UnmarshalText([]byte(text)); err != nil {
			t.Fatal(err)
		}
	}
	for text, want := range map[string]bool{
		"github.com:443": true, "github.com:80": true, "a.b.npmjs.org:443": true, "127.0.0.1:5432": true, "github.com:22": false,
		"api.github.com:443": false, "npmjs.org:443": false, "evilnpmjs.org:443": false, "127.0.0.1:5433": false, "localhost:5432": false,
	} {
		if h, _ := ParseHost(text); list.Lists(h) != want {
			t.Errorf("%s is listed: %v", text, !want)
		}
	}
	for _, text := range []string{"*", "*.10.0.0.1", "10.0.0.1", "localhost", "a.*.b"} {
		if err := new(Host).UnmarshalText([]byte(text)); err == nil {
			t.Errorf("%q can be listed", text)
		}
	}
}

func TestPublic(t *testing.T) {
	const public, not = "93.184.216.34 2606:2800::1 64:ff9b::5db8:d822",
		"127.0.0.2 0.0.0.0 10.1.2.3 172.16.0.1 192.168.1.1 169.254.169.254 100.100.100.200 168.63.129.16 224.0.0.1 255.255.255.255 " +
			":: ::1 ::ffff:10.0.0.1 ::a00:1 fd00:ec2::254 fe80::1%eth0 64:ff9b::a9fe:a9fe 2002:7f00:1::"
	for text := range strings.FieldsSeq(public + " " + not) {
		if got := Public(netip.MustParseAddr(text)); got != slices.Contains(strings.Fields(public), text) {
			t.Errorf("%s is public: %v", text, got)
		}
	}
}

func TestEnvironWithholdsSecrets(t *testing.T) {
	kept := []string{"PATH=/bin", "PWD=/p", "GIT_AUTHOR_NAME=a", "TOKENIZERS_PARALLELISM=1", "GIT_CONFIG_KEY_0=core.pager", "NPM_TOKEN=x"}
	withheld := []string{
		"GH_TOKEN=x", "AWS_SECRET_ACCESS_KEY=x", "STRIPE_KEY=x", "PGPASSWORD=x", "MYSQL_PWD=x", "npm_config__authToken=x", "SSH_AUTH_SOCK=/s",
		"DATABASE_URL=postgres://app:hunter2@db/app", "PLAIN=AKIA" + "IOSFODNN7EXAMPLE", "https_proxy=http://elsewhere",
	}
	env, _ := Environ(slices.Concat(kept, withheld), []string{"NPM_TOKEN"})
	if !slices.Equal(env[:len(kept)], kept) || slices.ContainsFunc(withheld, func(entry string) bool { return slices.Contains(env, entry) }) {
		t.Errorf("inside: %q", env)
	}
}
