package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	et "github.com/gatekeeper/gatekeeper/internal/evidence/evidencetest"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Ten times the input may take so many times as long, in so much memory.
const (
	maxRatio   = 12
	maxPeakMiB = 200
)

// A workload is a command on a state folder, and what it must print.
type workload struct {
	home string
	args []string
	want string
}

type cost struct {
	wall, cpu time.Duration
	peakMiB   float64
}

// add runs the command once, as a process of its own.
func (c *cost) add(b *testing.B, w workload) {
	cmd := exec.Command("gatekeeper", w.args...)
	cmd.Env = []string{"HOME=" + w.home, "GATEKEEPER_HOME=" + w.home}
	start := time.Now()
	out, err := cmd.CombinedOutput()
	if err != nil || !bytes.Contains(out, []byte(w.want)) {
		b.Fatalf("%v: want %q in\n%s", err, w.want, out)
	}
	c.wall, c.cpu = c.wall+time.Since(start), c.cpu+cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime()
	c.peakMiB = max(c.peakMiB, float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)/1024)
}

// compare runs the small workload five times before and after the large one, so
// that a change in the machine's load falls on both.
func compare(b *testing.B, small, large workload) {
	var tenSmall, oneLarge cost
	for b.Loop() {
		for i := range 10 {
			if i == 5 {
				oneLarge.add(b, large)
			}
			tenSmall.add(b, small)
		}
	}
	ratio := 10 * oneLarge.wall.Seconds() / tenSmall.wall.Seconds()
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(oneLarge.wall.Seconds()/float64(b.N), "large-s")
	b.ReportMetric(ratio, "time-ratio")
	b.ReportMetric(10*oneLarge.cpu.Seconds()/tenSmall.cpu.Seconds(), "cpu-ratio")
	b.ReportMetric(oneLarge.peakMiB, "peak-MiB")
	if ratio > maxRatio || oneLarge.peakMiB >= maxPeakMiB {
		b.Errorf("ten times the input took %.1f times as long, in %.0f MiB", ratio, oneLarge.peakMiB)
	}
}

func BenchmarkStreamScorecard(b *testing.B) {
	runs := func(n int) workload {
		store := et.Store(b, recorder.Options{})
		for i := range n {
			et.Record(b, store, fmt.Sprint("run-", i), et.Meta("task", fmt.Sprint(i)), et.Call("Read", "{}", "{}"), et.Call("Edit", "{}", "{}"), et.Solved())
		}
		return workload{store.Home(), []string{"evidence", "scorecard", "--gate", "--json"}, fmt.Sprintf(`"solved": %d,`, n)}
	}
	compare(b, runs(1_000), runs(10_000))
}

func BenchmarkStreamVerify(b *testing.B) {
	records := func(n int) workload {
		store := et.Store(b, recorder.Options{})
		j, err := store.Journal("long", recorder.OwnerExec)
		et.Must(b, err)
		policy := et.Policy()
		for range n / 2 {
			et.Must(b, j.Update(func(tx *recorder.Tx) error {
				tx.Use(policy)
				for _, r := range et.Hashed(et.Call("Read", "{}", "{}")) {
					tx.Append(r)
				}
				return nil
			}))
		}
		et.Must(b, j.Close())
		et.Must(b, store.Seal("long"))
		return workload{store.Home(), []string{"verify", "long", "--require-sealed"}, "OK: run long"}
	}
	small, large := records(100_000), records(1_000_000)
	b.Run("hmac", func(b *testing.B) { compare(b, small, large) })
	// Without the bundle key, as on another machine, each bundle is built again.
	for _, w := range []workload{small, large} {
		et.Must(b, os.Remove(w.home+"/keys/bundle.key"))
	}
	b.Run("rebuilt", func(b *testing.B) { compare(b, small, large) })
}
