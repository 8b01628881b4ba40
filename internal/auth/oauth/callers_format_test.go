package oauth

import (
	"bytes"
	"os"
	"strings"
	"testing"
)

func TestACallersLoginOfVersion1(t *testing.T) {
	const server = "https://example.com/mcp"
	store := newStore(t)
	must(t, os.CopyFS(store.Home(), os.DirFS("testdata/v1"))) // for its key
	must(t, os.CopyFS(store.Home(), os.DirFS("testdata/v1-caller")))
	own, other := vaultOf(store, server, "oidc:ann@example.com"), vaultOf(store, server, "ci")
	if l, err := own.load(); err != nil || l == nil || l.Access != "own" {
		t.Fatalf("%+v, %v", l, err)
	}
	stored, err := store.Files().Get(own.file())
	must(t, err)
	if _, err := other.open(stored); err == nil {
		t.Error("a login opens for another caller")
	}
	if _, err := own.open(bytes.Replace(stored, []byte(" v1\n"), []byte(" v2\n"), 1)); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("a later version gives %v", err)
	}
}
