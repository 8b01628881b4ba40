package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	manyRuns    = 10_000
	callsPerRun = 100
	rareFile    = "invoice_totals.go" // one call names it
)

// history compares the first pages of a large store with those of a tenth of it, and a search with grep.
// The stores take a while to make, so they can be kept in a folder for the next time.
func (l *lab) history(s *scorer, keep string) error {
	var homes [2]string
	var pages [2][]func() error
	for i, runs := range []int{manyRuns / 10, manyRuns} {
		homes[i] = filepath.Join(cmp.Or(keep, l.dir), fmt.Sprint("history", runs))
		if err := fillStore(homes[i], runs); err != nil {
			return err
		}
		if err := os.RemoveAll(filepath.Join(homes[i], state.RunIndex)); err != nil {
			return err
		}
		runsPage := l.query(homes[i], "run-", "runs", "--last", "50")
		began := time.Now()
		if err := runsPage(); err != nil {
			return err
		}
		fmt.Printf("%-44s %6.1f s\n", fmt.Sprintf("building the index of %d runs", runs), time.Since(began).Seconds())
		consolePage, stop, err := l.consolePage(homes[i])
		if err != nil {
			return err
		}
		defer stop()
		pages[i] = []func() error{runsPage, l.query(homes[i], "go test", "calls"), consolePage}
	}
	for i, name := range []string{"runs", "calls", "the console"} {
		if err := against(s, "first page of "+name+", against a tenth", 3*l.rounds, pages[1][i], pages[0][i]); err != nil {
			return err
		}
	}
	if err := l.firstInAWhile(homes); err != nil {
		return err
	}
	grep := func() error {
		return prints(exec.Command("grep", "-r", "--include=journal.jsonl", rareFile, filepath.Join(homes[1], "runs")), rareFile)
	}
	return against(s, "calls --grep, against grep -r", l.rounds, l.query(homes[1], rareFile, "calls", "--grep", rareFile), grep)
}

// firstInAWhile prints the time of a query that finds the index due to be checked against every journal.
func (l *lab) firstInAWhile(homes [2]string) error {
	var times [2][]float64
	for range l.rounds {
		for i, home := range homes {
			if err := os.Chtimes(filepath.Join(home, state.RunIndex), time.Time{}, time.Now().Add(-time.Hour)); err != nil {
				return err
			}
			began := time.Now()
			if err := l.query(home, "go test", "calls")(); err != nil {
				return err
			}
			times[i] = append(times[i], time.Since(began).Seconds()*1e3)
		}
	}
	large, small := median(times[1]), median(times[0])
	fmt.Printf("%-44s %6.2f  (%.0f and %.0f ms)\n", "calls after an idle hour, against a tenth", large/small, large, small)
	return nil
}

// against scores the median ratio of the times that two pieces of work take, in turn.
func against(s *scorer, name string, rounds int, work, base func() error) error {
	var times [2][]float64
	var ratios []float64
	for n := range rounds {
		for turn := range 2 {
			i, began := (n+turn)%2, time.Now()
			if err := []func() error{work, base}[i](); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			times[i] = append(times[i], time.Since(began).Seconds()*1e3)
		}
		ratios = append(ratios, times[0][n]/times[1][n])
	}
	ratio := median(ratios)
	fmt.Printf("%-44s %6.2f  %s (%.0f and %.0f ms)\n", name, ratio, s.score(name, ratio, target{must: 2}), median(times[0]), median(times[1]))
	return nil
}

func (l *lab) inStore(home string, args ...string) *exec.Cmd {
	cmd := exec.Command(l.gatekeeper, args...)
	cmd.Env = append(os.Environ(), "GATEKEEPER_HOME="+home)
	return cmd
}

func (l *lab) query(home, want string, args ...string) func() error {
	return func() error { return prints(l.inStore(home, args...), want) }
}

func prints(cmd *exec.Cmd, want string) error {
	out, err := cmd.Output()
	if err == nil && !strings.Contains(string(out), want) {
		err = fmt.Errorf("%s did not print %q", cmd, want)
	}
	return err
}

// consolePage starts a console, and returns what fetches the rows of its first pages of runs and of calls.
func (l *lab) consolePage(home string) (fetch func() error, stop func(), err error) {
	cmd := l.inStore(home, "console", "--listen", "0")
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, nil, err
	}
	link, _ := bufio.NewReader(stdout).ReadString('\n') // without one, the fetch fails
	address, token, _ := strings.Cut(strings.TrimSpace(link), "#token=")
	get := func(route string) error {
		request, err := http.NewRequest(http.MethodGet, address+"api/v1/"+route, nil)
		if err != nil {
			return err
		}
		request.Header.Set("Authorization", "Bearer "+token)
		response, err := (&http.Client{Transport: pooledTransport()}).Do(request)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if body, _ := io.ReadAll(response.Body); strings.Count(string(body), `"run-`) < 50 { // so a read that fails, fails here
			return fmt.Errorf("the console answered %.200s", body)
		}
		return nil
	}
	fetch = func() error { return errors.Join(get("search/runs"), get("search/calls")) }
	return fetch, func() { _, _ = cmd.Process.Kill(), cmd.Wait() }, nil
}

// fillStore records runs ten minutes apart, with their content. All but the last few are sealed.
func fillStore(home string, runs int) error {
	errs := make([]error, 16) // the disk is what they wait for
	var writers sync.WaitGroup
	for w := range errs {
		writers.Go(func() {
			for n := w; n < runs && errs[w] == nil; n += len(errs) {
				errs[w] = fillRun(home, n, runs)
			}
		})
	}
	writers.Wait()
	return errors.Join(errs...)
}

func fillRun(home string, n, runs int) error {
	at := time.Now().Add(time.Duration(n-runs) * 10 * time.Minute)
	store, err := recorder.OpenStore(recorder.Options{Home: home, Now: func() time.Time { return at }})
	if err != nil {
		return err
	}
	defer store.Close()
	id := fmt.Sprint("run-", n)
	if _, err := store.State(id); !errors.Is(err, recorder.ErrNoRun) {
		return err
	}
	j, err := store.Journal(id, recorder.OwnerHook)
	if err != nil {
		return err
	}
	err = j.Update(func(tx *recorder.Tx) error {
		policy := &recorder.Policy{Digest: kept("policy").SHA256, Hash: "0102030405060708", Mode: "autonomous", Content: "heads"}
		tx.Use(policy)
		tx.Append(&recorder.Record{Meta: &recorder.Meta{Values: map[string]string{"agent": "bench", "project_dir": fmt.Sprint("/work/project", n%20), "git_branch": "main"}}})
		tx.Append(&recorder.Record{Artifact: &recorder.Artifact{Kind: "spec", Content: kept(fmt.Sprint("Make the test of package ", n, " pass"))}})
		for c := range callsPerRun {
			tool, args := "Bash", fmt.Sprintf(`{"command":"go test ./pkg%d/...","description":"Run the tests"}`, c)
			if n == runs/3 && c == 7 {
				tool, args = "Read", `{"file_path":"/work/billing/`+rareFile+`"}`
			} else if c%2 == 1 {
				tool, args = "Read", fmt.Sprintf(`{"file_path":"/work/project%d/pkg%d/handler.go"}`, n%20, c)
			}
			call := &recorder.Record{Call: &recorder.Call{Method: "tools/call", Tool: tool, Args: kept(args), Verdict: recorder.Allowed, Policy: policy.Digest}}
			tx.Append(call)
			body := kept(fmt.Sprintf(`{"stdout":"ok  \texample.com/project/pkg%d\t0.%03ds\n","stderr":""}`, c, n%1000))
			tx.Append(&recorder.Record{Result: &recorder.Result{Call: call.ID, Status: recorder.StatusOK, Body: body}})
		}
		return nil
	})
	if err := errors.Join(err, j.Close()); err != nil || n >= runs-3 {
		return err
	}
	return store.Seal(id)
}

func kept(text string) recorder.Content {
	c := recorder.Commit([]byte(text))
	c.Text = text
	return c
}
