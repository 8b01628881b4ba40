package api

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/host/remote"
)

func (r *replica) sealed(run string) bool {
	state, err := r.host.Store().State(run)
	must(r.t, err)
	return state.Sealed
}

func TestAnIdleRunIsSealedAndItsArgumentsAreForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := setUp(t, "packs: [./private.rego]\nserve: {idle: 10m}\n")
		for _, id := range []string{"1", "2"} { // the second call starts the time anew
			r.expect("allow", id, `{"private":"diary"}`)
			time.Sleep(9 * time.Minute)
			synctest.Wait()
		}
		if r.sealed("r") || !r.stored("diary") {
			t.Fatal("the run was left before it had been idle for long")
		}
		time.Sleep(2 * time.Minute)
		synctest.Wait()
		if !r.sealed("r") || r.stored("diary") {
			t.Errorf("sealed: %v; arguments kept: %v", r.sealed("r"), r.stored("diary"))
		}
		r.expect("allow", "3", `{}`)
	})
}

func TestTheRunThatIsIdleLongestMakesWay(t *testing.T) {
	r := setUp(t, "mode: autonomous\n")
	r.runs.most = 2
	for _, run := range []string{"a", "b", "a", "c"} {
		r.post(remote.RouteDecide, fmt.Sprintf(`{"run":%q,"tool":"work"}`, run))
	}
	if r.sealed("a") || !r.sealed("b") || r.sealed("c") {
		t.Errorf("sealed: a %v, b %v, c %v; want b alone", r.sealed("a"), r.sealed("b"), r.sealed("c"))
	}
}

func TestServersThatCallersInventShareAGate(t *testing.T) {
	r := setUp(t, "servers: {db: {policy: {deny: [work]}}}\n")
	one, err := r.host.Gate(t.Context(), "r", "", "one")
	must(t, err)
	other, err := r.host.Gate(t.Context(), "r", "", "other")
	must(t, err)
	own, err := r.host.Gate(t.Context(), "r", "", "db")
	must(t, err)
	if one != other || one == own {
		t.Errorf("invented servers share a gate: %v; with one that has rules: %v", one == other, one == own)
	}
}

func TestAReloadGivesRulesToAServerInAnOpenRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := setUp(t, "mode: autonomous\n")
		r.host.WatchPolicy()
		wantDenied := func(server string, want bool) {
			t.Helper()
			w := r.post(remote.RouteDecide, fmt.Sprintf(`{"run":"r","server":%q,"tool":"work"}`, server))
			if strings.Contains(w.Body.String(), `"verdict":"deny"`) != want {
				t.Errorf("%s: got %s", server, w.Body)
			}
		}
		wantDenied("db", false)
		must(t, os.WriteFile("config.yaml", []byte("servers: {db: {policy: {deny: [work]}}}\n"), 0o600))
		time.Sleep(time.Second)
		wantDenied("db", true)
		wantDenied("other", false)
	})
}
