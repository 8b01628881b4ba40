package content

import (
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/recorder"
)

const token = "AKIA" + "Q3EGRZ7XW5NPLM2K"

func TestAShortTextIsWholeAndMasked(t *testing.T) {
	text := []byte("key " + token + "\nok\xff\n")
	whole, c := recorder.Commit(text), ExcerptOf(text).Content(true)
	if c.SHA256 != whole.SHA256 || !c.Masked || c.Truncated || strings.Contains(c.Text, token) || !strings.HasSuffix(c.Text, "\nok\ufffd\n") {
		t.Errorf("got %+v", c)
	}
	if ExcerptOf(text).Content(false) != whole || new(Excerpt).Content(true) != recorder.Commit(nil) {
		t.Error("without text, it is not a bare commitment")
	}
}

func TestAKeyInADiffIsMasked(t *testing.T) {
	const body = "MIIEowIBAAKCAQEAx7Qk2mVb9sTzL4pWn8RcYh3JdF6uGe1aKo5XiNq0BtZyUvHw"
	for _, sign := range []string{"+", "-", " "} {
		lines := []string{"@@ -1 +1 @@", "-----BEGIN RSA PRIVATE" + " KEY-----", body, body, "-----END RSA PRIVATE" + " KEY-----"}
		if text := ExcerptOf([]byte(strings.Join(lines, "\n"+sign))).Content(true).Text; strings.Contains(text, body) {
			t.Errorf("got\n%s", text)
		}
	}
}

func TestALongTextKeepsBothEndsAndNoHalfSecret(t *testing.T) {
	lines := func(n int) string { return strings.Repeat("-\n", n/2) }
	const keyEnd = "c2VjcmV0\nc2VjcmV0\n-----END RSA PRIVATE" + " KEY-----\n"
	text := "first\n" + lines(half-16) + token + "\n" + lines(3*half) + keyEnd + lines(half-len(keyEnd)) + "last\n"
	e := &Excerpt{}
	for rest := text; rest != ""; rest = rest[min(len(rest), 100_003):] {
		_, _ = e.Write([]byte(rest[:min(len(rest), 100_003)]))
	}
	whole, c := recorder.Commit([]byte(text)), e.Content(true)
	if c.SHA256 != whole.SHA256 || c.Size != len(text) || !c.Truncated || len(c.Text) > 2*half+100 {
		t.Errorf("size %d, kept %d, truncated %v", c.Size, len(c.Text), c.Truncated)
	}
	if !strings.HasPrefix(c.Text, "first\n") || !strings.HasSuffix(c.Text, "last\n") || !strings.Contains(c.Text, " bytes are left out here]\n") {
		t.Error("an end or the sign is missing")
	}
	if strings.Contains(c.Text, "AKIA") || strings.Contains(c.Text, "c2VjcmV0") {
		t.Error("a cut has let a part of a secret through")
	}
}
