package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// A lab runs subjects in a temporary folder, which is also their home.
type lab struct {
	self, gatekeeper, dir string
	rounds                int
	each                  time.Duration
	upstream              string // the URL of the HTTP echo server
}

// A subject is a way to reach the echo server.
type subject struct {
	name string
	// stdio is put before the server's command. http is a command in which
	// {listen} and {url} are filled in. Both are empty for a direct connection.
	stdio, http []string
	more        string // as in a workload
}

// A shape is a kind of traffic.
type shape struct {
	http          bool
	size, workers int
}

// newLab builds Gatekeeper unless it is given, and makes this process's
// environment that of a new user, for its children to inherit.
func newLab(gatekeeper string) (l *lab, err error) {
	l = &lab{gatekeeper: gatekeeper}
	if l.self, err = os.Executable(); err != nil {
		return nil, err
	}
	if l.dir, err = os.MkdirTemp("", "gatekeeper-bench-"); err != nil {
		return nil, err
	}
	if gatekeeper == "" {
		l.gatekeeper = filepath.Join(l.dir, "gatekeeper.exe")
		if out, err := exec.Command("go", "build", "-o", l.gatekeeper, "github.com/gatekeeper/gatekeeper/cmd/gatekeeper").CombinedOutput(); err != nil {
			return nil, errors.Join(fmt.Errorf("building gatekeeper: %w\n%s", err, out), os.RemoveAll(l.dir))
		}
	}
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "GATEKEEPER_") || strings.HasPrefix(name, "OTEL_") || strings.HasPrefix(name, "CLAUDE_") {
			err = errors.Join(err, os.Unsetenv(name))
		}
	}
	config, written := l.config("default", "")
	return l, errors.Join(err, written, os.Setenv("GATEKEEPER_HOME", l.state()), os.Setenv("GATEKEEPER_CONFIG", config))
}

func (l *lab) state() string { return filepath.Join(l.dir, "state") }

func (l *lab) config(name, text string) (string, error) {
	path := filepath.Join(l.dir, name+".yaml")
	return path, os.WriteFile(path, []byte(text), 0o600)
}

// guarded is Gatekeeper as users run it, with any further flags.
func (l *lab) guarded(name string, flags ...string) subject {
	return subject{
		name:  name,
		stdio: slices.Concat([]string{l.gatekeeper, "run"}, flags, []string{"--"}),
		http:  slices.Concat([]string{l.gatekeeper, "serve", "--listen", "{listen}", "--url", "{url}"}, flags),
	}
}

func (l *lab) part(name, command string) subject {
	return subject{name: name, stdio: []string{l.self, command, "--"}, http: []string{l.self, command, "-http", "{listen}", "-to", "{url}"}}
}

// listen starts a command on a free port, and waits until it accepts connections.
func (l *lab) listen(argv []string) (url string, pid int, stop func(), err error) {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", 0, nil, err
	}
	addr := free.Addr().String()
	if err := free.Close(); err != nil {
		return "", 0, nil, err
	}
	argv = slices.Clone(argv)
	for i := range argv {
		argv[i] = strings.NewReplacer("{listen}", addr, "{url}", l.upstream).Replace(argv[i])
	}
	var stderr strings.Builder
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Stderr = &stderr
	if err := cmd.Start(); err != nil {
		return "", 0, nil, err
	}
	stop = func() {
		if cmd.Process.Signal(os.Interrupt) != nil {
			_ = cmd.Process.Kill() // it has ended, or this is Windows
		}
		await(cmd)
	}
	for deadline := time.Now().Add(20 * time.Second); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		if conn, err := net.Dial("tcp", addr); err == nil {
			return "http://" + addr + "/mcp", cmd.Process.Pid, stop, conn.Close()
		}
	}
	stop()
	return "", 0, nil, fmt.Errorf("%s does not listen on %s: %s", argv[0], addr, &stderr)
}

// measure starts a subject afresh, and loads it with at most so many calls, for at most so long.
func (l *lab) measure(s subject, traffic shape, calls int, limit time.Duration) (rep report, err error) {
	w := workload{calls: calls, workers: traffic.workers, size: traffic.size, limit: limit, warmup: min(limit, l.each) / 4, tool: "echo", more: s.more}
	switch {
	case !traffic.http:
		w.argv = slices.Concat(s.stdio, []string{l.self, "serve"})
	case len(s.http) == 0:
		w.url = l.upstream
	default:
		var stop func()
		if w.url, w.pid, stop, err = l.listen(s.http); err != nil {
			return rep, err
		}
		defer stop()
	}
	if rep, err = w.measure(); err != nil {
		return rep, fmt.Errorf("%s: %w", s.name, err)
	}
	return rep, nil
}

// interleave measures each subject once a round, each round starting with the
// next, so that a machine's drift falls on all alike. The result is by subject, then by round.
func (l *lab) interleave(subjects []subject, traffic shape) ([][]report, error) {
	reports := make([][]report, len(subjects))
	for round := range l.rounds {
		for turn := range subjects {
			i := (round + turn) % len(subjects)
			rep, err := l.measure(subjects[i], traffic, 1<<30, l.each)
			if err != nil {
				return nil, err
			}
			reports[i] = append(reports[i], rep)
		}
	}
	return reports, os.RemoveAll(filepath.Join(l.state(), "runs"))
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// A metric picks a figure from a report.
type metric func(report) float64

func latency(r report) float64    { return r.P50 }
func throughput(r report) float64 { return r.CallsPerSecond }
func memory(r report) float64     { return float64(r.PeakRSSKiB) / 1024 }

func (m metric) median(reports []report) float64 {
	var values []float64
	for _, r := range reports {
		values = append(values, m(r))
	}
	return median(values)
}

// ratio returns the median of each round's ratio.
func (m metric) ratio(reports, base []report) float64 {
	var ratios []float64
	for i := range reports {
		ratios = append(ratios, m(reports[i])/m(base[i]))
	}
	return median(ratios)
}
