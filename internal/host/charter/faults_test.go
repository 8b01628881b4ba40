package charter

import (
	"math"
	"slices"
	"testing"
)

func TestFaultsFollowTheirSharesAndSeed(t *testing.T) {
	draws := func(seed uint64) (list []Fault) {
		f := Faults{Seed: seed}
		if err := f.Add("Slow=0.3, fail,die=0"); err != nil {
			t.Fatal(err)
		}
		for n := range 10_000 {
			list = append(list, f.For("files/read", n))
		}
		return list
	}
	shares := map[Fault]float64{}
	for _, fault := range draws(1) {
		shares[fault] += 1e-4
	}
	if math.Abs(shares[Slow]-0.3) > 0.02 || math.Abs(shares[Fail]-0.1) > 0.02 || shares[Die] != 0 || slices.Equal(draws(1), draws(2)) {
		t.Errorf("shares: %v", shares)
	}
	for _, bad := range []string{"", "crash", "slow=2", "slow=-1", "slow=NaN", "slow=", "slow=0.6,die=0.6"} {
		if new(Faults).Add(bad) == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}
