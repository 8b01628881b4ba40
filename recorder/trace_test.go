package recorder

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// fill adds a full part's calls, and gives some a result: soon, or after they were spilled.
func fill(tr *trace) (want []witness.Call) {
	random := rand.New(rand.NewPCG(1, 2))
	var places []int
	for i := range witness.MaxCalls {
		c := witness.Call{Action: fmt.Sprint("tool", random.IntN(300)), Check: witness.Check(i % 3), ArgsHash: [8]byte{byte(i), 7: 1}}
		want, places = append(want, c), append(places, tr.add(c))
		back := random.IntN(16)
		if i%100 == 0 {
			back = random.IntN(i + 1)
		}
		if j := i - back; j >= 0 {
			c := &want[j]
			c.ResultHash, c.LatencyMS, c.CostMicros, c.Tokens = [8]byte{byte(j), 7: 2}, random.Uint32(), random.Uint32(), random.Uint32()
			tr.replace(places[j], *c)
		}
	}
	return want
}

func TestTraceOfAFullPart(t *testing.T) {
	for name, inMemory := range map[string]int{"": spillSize, "missing": witness.MaxCalls * entrySize} {
		t.Run("temporary folder "+name, func(t *testing.T) {
			dir := t.TempDir()
			t.Setenv("TMPDIR", filepath.Join(dir, name))
			t.Setenv("TMP", filepath.Join(dir, name))
			tr := &trace{nameOf: map[string]uint16{}}
			want := fill(tr)
			if got := slices.Collect(tr.calls); tr.err != nil || !slices.Equal(got, want) {
				t.Errorf("the trace gave back other calls (%d of %d): %v", len(got), len(want), tr.err)
			}
			if len(tr.tail) > inMemory {
				t.Errorf("%d bytes are in memory, want at most %d", len(tr.tail), inMemory)
			}
			tr.close()
			if left, err := os.ReadDir(dir); err != nil || len(left) > 0 {
				t.Errorf("left behind: %v, %v", left, err)
			}
		})
	}
}

func TestTraceThatCannotBeReadFailsItsBundle(t *testing.T) {
	b := newBuilder(&Record{Open: &Open{}})
	defer b.trace.close()
	fill(&b.trace)
	must(t, b.trace.file.Truncate(spillSize))
	if err := b.write(io.Discard, nil); err == nil {
		t.Error("a bundle was written from part of its trace")
	}
}
