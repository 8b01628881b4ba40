package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
	"github.com/gatekeeper/gatekeeper/internal/base/pgtest"
)

// A cluster is replicas that share a database and copies of the keys, and nothing else.
type cluster struct {
	*harness.Sandbox // an operator's
	t                *testing.T
	upstream         *witnessServer
	token, database  string
	replicas         []*replica
}

func newCluster(t *testing.T, pg *pgtest.Server, replicas int, keys string) *cluster {
	c := &cluster{Sandbox: harness.New(t), t: t, upstream: startWitness(t)}
	var hash string
	c.token, hash = newToken(t, c.Sandbox)
	c.database = pg.Database(t)
	c.Env = append(c.Env, "DATABASE_URL="+c.database)
	configure(c.Sandbox, "store: ${DATABASE_URL}\ncallers: {build: {token: %s}}\nservers: {tools: {url: %q}}\n%s\n", hash, c.upstream.url, keys)
	c.makeKeys()
	for range replicas {
		c.replicas = append(c.replicas, startReplica(t, c.machine(true)))
	}
	return c
}

// machine returns a sandbox with the cluster's config and a state folder of its own.
func (c *cluster) machine(withKeys bool) *harness.Sandbox {
	s := harness.New(c.t)
	s.Env = append(slices.Clone(c.Env), "GATEKEEPER_HOME="+s.State)
	if withKeys {
		harness.Must(c.t, os.CopyFS(filepath.Join(s.State, "keys"), os.DirFS(filepath.Join(c.State, "keys"))))
	}
	return s
}

// race makes 200 calls at once, spread over the replicas and some runs, and checks that 50 are forwarded.
func (c *cluster) race(runs int, rule string) {
	var ran atomic.Int32
	var calls sync.WaitGroup
	for n := range 200 {
		calls.Go(func() {
			r := teamAgent{c.token, strconv.Itoa(n % runs)}.call(c.replicas[n%len(c.replicas)], "echo", n)
			if r.ran() {
				ran.Add(1)
			} else if !strings.Contains(r.text, rule) {
				c.t.Errorf("call %d: %+v", n, r)
			}
		})
	}
	if calls.Wait(); ran.Load() != 50 || len(c.upstream.calls()) != 50 {
		c.t.Errorf("%d calls ran and %d reached the server, want 50", ran.Load(), len(c.upstream.calls()))
	}
}

// outcomes returns the status of each forwarded call of a run by its request's id, or "" if it has none.
func (c *cluster) outcomes(run string) map[int]string {
	outcomes, requests := map[int]string{}, map[string]int{}
	for _, record := range c.Records(run, "") {
		var r struct {
			ID   string
			Call struct {
				Origin struct {
					Request int `json:"request_id,string"`
				}
			}
			Result struct{ Call string }
		}
		harness.Must(c.t, json.Unmarshal([]byte(record.Line), &r))
		if verdict := record.Call.Verdict; verdict == "allow" || verdict == "confirmed" {
			requests[r.ID], outcomes[r.Call.Origin.Request] = r.Call.Origin.Request, ""
		} else if record.Type == "result" {
			if outcomes[requests[r.Result.Call]] != "" {
				c.t.Errorf("a second result: %s", record.Line)
			}
			outcomes[requests[r.Result.Call]] = record.Result.Status
		}
	}
	return outcomes
}

func (v *replica) awaitReadiness(t *testing.T, status int) {
	t.Helper()
	harness.Eventually(t, fmt.Sprint("/readyz answers ", status), func() bool { return v.send("GET", "/readyz", "").status == status })
}

func TestReplicasOnPostgres(t *testing.T) {
	t.Parallel()
	pg := pgtest.Start(t)

	t.Run("share a run's budget", func(t *testing.T) {
		c := newCluster(t, pg, 3, "budget: {calls: 50}")
		c.race(1, "budget-calls")
		for i, v := range c.replicas {
			v.stop()
			if sealed := c.Run("verify", "build:0", "--require-sealed").Code == 0; sealed != (i == 2) {
				t.Errorf("after %d replicas left, sealed is %v", i+1, sealed)
			}
		}
		if calls := c.Records("build:0", "call"); len(calls) != 200 || len(c.outcomes("build:0")) != 50 {
			t.Errorf("%d decisions are on the record, and %d let a call through", len(calls), len(c.outcomes("build:0")))
		}
	})

	t.Run("share a caller's budget", func(t *testing.T) {
		c := newCluster(t, pg, 3, "caller_budgets: [{calls: 50, per: 1d}]")
		c.race(40, "budget-caller")
		c.OK("verify", "build:7")
	})

	t.Run("share the run of a caller that names none", func(t *testing.T) {
		c := newCluster(t, pg, 2, "budget: {calls: 1}")
		wantParts(t, teamAgent{token: c.token}.call(c.replicas[0], "echo", 1).text, "it ran")
		wantParts(t, teamAgent{token: c.token}.call(c.replicas[1], "echo", 2).text, "budget-calls")
	})

	t.Run("share the approval queue", func(t *testing.T) {
		c := newCluster(t, pg, 2, "mode: approved\napproval: {hold: 2m}")
		agent, replies := teamAgent{c.token, "r"}, make(chan httpReply, 2)
		go func() { replies <- agent.call(c.replicas[0], "echo", 1) }()
		id := c.Pending(1)[0].ID
		console := startConsole(t, c.machine(true))
		if len(c.upstream.calls()) != 0 {
			t.Fatal("it ran unasked")
		}
		harness.New(t).OK("approve", id, "--remote", console.url, "--token-file", c.Write("token", console.token))
		wantParts(t, (<-replies).text, "it ran")

		go func() { replies <- agent.call(c.replicas[1], "echo", 1) }()
		c.OK("deny", c.Pending(1)[0].ID) // the approval is used up
		if wantParts(t, (<-replies).text, "operator-denied"); len(c.upstream.calls()) != 1 {
			t.Errorf("it ran %d times", len(c.upstream.calls()))
		}
		c.OK("verify", "build:r")
	})

	t.Run("need the same keys", func(t *testing.T) {
		c := newCluster(t, pg, 1, "")
		wantParts(t, teamAgent{c.token, "r"}.call(c.replicas[0], "echo", 1).text, "it ran")
		stranger := startReplica(t, c.machine(false))
		stranger.awaitReadiness(t, http.StatusServiceUnavailable)
		wantParts(t, teamAgent{c.token, "r"}.call(stranger, "echo", 2).text, "cannot-record", "copy the keys from another replica")
		stranger.stderr.Await(t, "not ready", "signing.pem")
	})

	t.Run("deny while the database is down", func(t *testing.T) {
		c := newCluster(t, pg, 2, "")
		agent, replies := teamAgent{c.token, "r"}, make(chan httpReply, 2)
		for n, v := range c.replicas {
			go func() { replies <- agent.call(v, "slow", n) }()
		}
		harness.Eventually(t, "both calls are at the server", func() bool { return len(c.upstream.calls()) == 2 })
		pg.Crash()
		close(c.upstream.gate)
		wantParts(t, (<-replies).text, "it ran")
		wantParts(t, (<-replies).text, "it ran")
		c.replicas[0].stderr.Await(t, "outcome as unknown")
		c.replicas[1].kill()
		wantParts(t, agent.call(c.replicas[0], "echo", 2).text, "gatekeeper@1:cannot-record")
		late := startReplica(t, c.machine(true))
		for _, v := range []*replica{c.replicas[0], late} {
			r := agent.call(v, "echo", 2)
			wantParts(t, r.text, `"verdict":"deny"`, "PostgreSQL store is unavailable", `"retry":true`)
			v.awaitReadiness(t, http.StatusServiceUnavailable)
			if strings.Contains(r.text+v.stderr.String(), pgtest.Password) || v.send("GET", "/healthz", "").status != http.StatusOK {
				t.Errorf("it shows the password, or is not alive: %+v", r)
			}
		}

		pg.Recover()
		for n, v := range []*replica{c.replicas[0], late} {
			v.awaitReadiness(t, http.StatusOK)
			wantParts(t, agent.call(v, "echo", 3+n).text, "it ran")
			v.stop()
		}
		// The replica that lived has caught up. What the dead one knew stays unknown.
		if got := fmt.Sprint(c.outcomes("build:r")); got != "map[0:ok 1: 3:ok 4:ok]" || len(c.upstream.calls()) != 4 {
			t.Errorf("outcomes %s of the calls %v", got, c.upstream.calls())
		}
		wantParts(t, c.OK("log", "build:r"), "tools/slow: outcome unknown")
		c.OK("verify", "build:r", "--require-sealed")
	})

	t.Run("record every call through crashes", func(t *testing.T) {
		c := newCluster(t, pg, 3, "")
		var next atomic.Int64
		var done atomic.Bool
		var load sync.WaitGroup
		finish := func() { done.Store(true); load.Wait() }
		defer finish()
		for worker := range 6 {
			load.Go(func() {
				for v := c.replicas[worker%3]; !done.Load(); {
					if (teamAgent{c.token, strconv.Itoa(worker % 2)}).call(v, "echo", int(next.Add(1))).status == 0 {
						v = c.replicas[1]
					}
				}
			})
		}
		for _, fault := range []func(){c.replicas[0].kill, func() { pg.Crash(); pg.Recover() }, c.replicas[2].kill, finish} {
			before := len(c.upstream.calls())
			harness.Eventually(t, "more calls have run", func() bool { return len(c.upstream.calls()) > before+100 })
			fault()
		}
		c.replicas[1].stop()
		recorded := []map[int]string{c.outcomes("build:0"), c.outcomes("build:1")}
		reached := c.upstream.calls()
		for _, n := range reached {
			_, first := recorded[0][n]
			if _, second := recorded[1][n]; !first && !second {
				t.Errorf("call %d reached the server with no record", n)
			}
		}
		if slices.Sort(reached); len(slices.Compact(reached)) != len(c.upstream.calls()) {
			t.Error("a call ran twice")
		}
		c.OK("verify", "build:0", "--require-sealed")
		c.OK("verify", "build:1", "--require-sealed")
	})
}
