package members

import (
	"os"
	"slices"
	"testing"

	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestVersion1Opens(t *testing.T) {
	home := t.TempDir()
	if err := os.CopyFS(home, os.DirFS("testdata/v1")); err != nil {
		t.Fatal(err)
	}
	store, err := recorder.OpenStore(recorder.Options{Home: home})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	if groups, err := Load(store, "oidc:ann"); err != nil || !slices.Equal(groups, []string{"data", "data-leads"}) {
		t.Errorf("%q, %v", groups, err)
	}
	if err := store.Files().Put(file("oidc:ann"), []byte(`{"v":2,"groups":["admins"]}`)); err != nil {
		t.Fatal(err)
	}
	if groups, err := Load(store, "oidc:ann"); err == nil {
		t.Errorf("a later version gives %q", groups)
	}
}
