package sharedtest

import "testing"

type verdict struct {
	testing.TB
	got string
}

func (v *verdict) Fatalf(string, ...any) { v.got = "fail" }
func (v *verdict) Skipf(string, ...any)  { v.got = "skip" }

func TestAbsenceFailsOnlyInCI(t *testing.T) {
	for ci, want := range map[string]string{"true": "fail", "": "skip"} {
		t.Setenv("CI", ci)
		v := &verdict{TB: t}
		if Path(v, "no such file"); v.got != want {
			t.Errorf("with CI=%s: %q, want %q", ci, v.got, want)
		}
	}
}
