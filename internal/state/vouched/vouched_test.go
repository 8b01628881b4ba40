package vouched_test

import (
	"os"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/state/vouched"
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
	set, err := vouched.Open(store, "r")
	if err != nil {
		t.Fatal(err)
	}
	// Adding to it loses nothing, and raises nothing that the agent wrote.
	if err := set.Add("notes/list", map[vouched.Standing][]string{vouched.ByField: {"name draft", "name new"}}); err != nil {
		t.Fatal(err)
	}
	if set, err = vouched.Open(store, "r"); err != nil {
		t.Fatal(err)
	}
	for _, want := range []struct {
		standing      vouched.Standing
		value, source string
		found         bool
	}{
		{vouched.ByUser, "address lead@corp.example", "", true},
		{vouched.Written, "name draft", "notes/add (call 1)", true},
		{vouched.ByField, "address pm@corp.example", "mail/list (call 2)", true},
		{vouched.Seen, "site stranger.example", "mail/list (call 2)", true},
		{vouched.ByField, "name new", "notes/list", true},
		{vouched.ByField, "site stranger.example", "", false},
		{vouched.ByField, "name draft", "", false},
	} {
		if source, found := set.Find(want.standing, want.value); source != want.source || found != want.found {
			t.Errorf("got %q, %t; want %+v", source, found, want)
		}
	}
}
