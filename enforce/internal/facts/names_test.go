package facts

import (
	"fmt"
	"strings"
	"sync"
	"testing"
)

func TestANameMeansWhatItDoesForItsOwnTool(t *testing.T) {
	var names Names
	var all sync.WaitGroup
	for range 4 {
		all.Go(func() {
			for _, tc := range []struct {
				tool, key string
				want      name
			}{
				{"bash", `"input"`, name{"input", roleCommand}},
				{"apply_patch", `"input"`, name{"input", rolePatch}},
				{"search", `"input"`, name{"input", roleOther}},
				{"search", `"File_\u0070ath"`, name{"filepath", rolePath}},
				{strings.Repeat("x", maxNameSize) + "_bash", `"input"`, name{"input", roleCommand}},
			} {
				if got := names.of(tc.tool, []byte(tc.key)); got != tc.want {
					t.Errorf("%s of %s: got %v, want %v", tc.key, tc.tool, got, tc.want)
				}
			}
		})
	}
	all.Wait()
}

func TestNamesAreBounded(t *testing.T) {
	var names Names
	names.of("t", []byte(`"`+strings.Repeat("k", maxNameSize)+`"`))
	if len(names.known) != 0 {
		t.Error("a long name was kept")
	}
	for i := range 3 * maxNames {
		if names.of("t", fmt.Appendf(nil, `"k%d"`, i)); len(names.known) == 0 || len(names.known) > maxNames {
			t.Fatalf("%d names are kept", len(names.known))
		}
	}
}
