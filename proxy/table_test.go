package proxy

import (
	"maps"
	"math/rand/v2"
	"strconv"
	"testing"
)

func TestATableActsAsAMap(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var got table
	want := map[string]*exchange{}
	for step := range 2000 {
		key := strconv.Itoa(rng.IntN(4))
		x := want[key]
		if got.get(key) != x {
			t.Fatalf("step %d: key %s gives another exchange", step, key)
		}
		if x == nil {
			x = &exchange{openKey: key}
			got.add(x)
			want[key] = x
		} else {
			got.remove(x)
			delete(want, key)
		}
		listed := map[string]*exchange{}
		for x := range got.all {
			listed[x.openKey] = x
		}
		if !maps.Equal(listed, want) || got.empty() != (len(want) == 0) || x.open != (want[key] == x) {
			t.Fatalf("step %d: got %v, want %v", step, listed, want)
		}
	}
}
