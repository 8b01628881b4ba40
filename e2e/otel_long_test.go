package e2e

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/creack/pty"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// pseudoTerminal returns a terminal, and a function that closes it and returns what it showed.
func pseudoTerminal(t *testing.T) (terminal *os.File, shown func() string) {
	master, terminal, err := pty.Open()
	harness.Need(t, "a pseudo-terminal", err)
	text := make(chan []byte, 1)
	go func() {
		defer master.Close()
		all, _ := io.ReadAll(master) // it ends with EIO
		text <- all
	}()
	return terminal, func() string { terminal.Close(); return string(<-text) }
}

// writeLongRun makes calls through a proxy, 32 at a time.
func writeLongRun(t *testing.T, s *harness.Sandbox, calls int) {
	proxy := s.Command(append([]string{"run", "--run", "r", "--pack", "none", "--"}, mirrorServer(s)...)...)
	in, err := proxy.StdinPipe()
	harness.Must(t, err)
	out, err := proxy.StdoutPipe()
	harness.Must(t, err)
	harness.Must(t, proxy.Start())
	answers := bufio.NewScanner(out)
	fmt.Fprintln(in, `{"jsonrpc":"2.0","id":"i","method":"initialize","params":{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"load","version":"1"}}}`)
	answers.Scan()
	fmt.Fprintln(in, `{"jsonrpc":"2.0","method":"notifications/initialized"}`)
	for i := range calls + 32 {
		if i < calls {
			fmt.Fprintf(in, `{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{"name":"echo","arguments":{}}}`+"\n", i)
		}
		if i >= 32 && (!answers.Scan() || !strings.Contains(answers.Text(), `"text":"{}"`)) {
			t.Fatalf("answer %d is %q", i-32, answers.Text())
		}
	}
	in.Close()
	harness.Must(t, proxy.Wait())
}

func TestExportOf100000Calls(t *testing.T) {
	if testing.Short() {
		t.Skip("skipped, as it is long")
	}
	const calls = 100_000
	const spans = 2*calls + 2 // the run is in two parts
	c, s := startCollector(t), harness.New(t)
	writeLongRun(t, s, calls)
	ids, arrived, succeeded := map[[16]byte]bool{}, 0, 0
	c.mu.Lock()
	c.keep = func(traces []byte) {
		for _, rest := range bytes.Split(traces, []byte(`"spanId":"`))[1:] {
			ids[[16]byte(rest)], arrived = true, arrived+1
		}
		succeeded += bytes.Count(traces, []byte(`"gatekeeper.result.status","value":{"stringValue":"ok"`))
	}
	c.mu.Unlock()
	s.Env = append(s.Env, c.env("grpc")...)
	terminal, shown := pseudoTerminal(t)
	export := s.Command("otel", "export", "r", "--report", "loss.json")
	export.Stdout, export.Stderr = terminal, terminal
	err := export.Run()
	screen := shown()
	if err != nil || len(regexp.MustCompile(`\rExporting: \d+ of 100000 calls`).FindAllString(screen, -1)) < 2 {
		t.Errorf("it ended with %v, and showed %q", err, screen)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if got := readLoss(t, filepath.Join(s.Work, "loss.json")); got != (spanCounts{Total: spans, Acknowledged: spans}) || arrived != spans || len(ids) != spans || succeeded != calls {
		t.Errorf("%d spans arrived, with %d ids and %d results, and the report has %+v", arrived, len(ids), succeeded, got)
	}
}
