package charter

import (
	"os"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestCharterOfVersion1(t *testing.T) {
	// The second has the keys that a policy has gained since the first release.
	for _, name := range []string{"exec-v1.json", "exec-v1-added.json"} {
		t.Run(name, func(t *testing.T) { checkCharterOpens(t, "testdata/"+name) })
	}
}

func checkCharterOpens(t *testing.T, path string) {
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	c, err := parseCharter(text)
	if err != nil {
		t.Fatal(err)
	}
	store, err := recorder.OpenStore(recorder.Options{Home: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	for server, pinned := range c.Policies {
		gate, err := enforce.New(t.Context(), store, pinned.Policy, enforce.Events{})
		if err != nil {
			t.Fatal(err)
		}
		if gate.Close(); gate.Policy().Digest != pinned.Digest {
			t.Errorf("the policy of %q has the digest %s, not the one that was stored", server, gate.Policy().Digest)
		}
	}
	if c.Policies["files"].Policy.Mode != enforce.Approved {
		t.Errorf("got %+v", c)
	}
	for _, later := range [][2]string{{`"version":1`, `"version":2`}, {`"Mode"`, `"Unknown":1,"Mode"`}} {
		if _, err := parseCharter([]byte(strings.Replace(string(text), later[0], later[1], 1))); err == nil {
			t.Errorf("it was read with %s", later[1])
		}
	}
}
