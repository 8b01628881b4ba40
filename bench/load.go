package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	stampLen  = 10 // bytes at the start of each text that spell the request id
	maxErrors = 20 // a run stops after this many
)

// report is the line that load prints. Latencies and the rate count only
// measured calls whose reply was right.
type report struct {
	Calls           int     `json:"calls"`
	Concurrency     int     `json:"c"`
	Size            int     `json:"size"`
	P50             float64 `json:"p50_us"`
	P99             float64 `json:"p99_us"`
	CallsPerSecond  float64 `json:"calls_per_s"`
	Errors          int64   `json:"errors"`
	FirstError      string  `json:"first_error,omitempty"`
	FirstResponseMs float64 `json:"first_response_ms"`      // from start (of CMD, if any) to the initialize reply
	PeakRSSKiB      int     `json:"peak_rss_kib,omitempty"` // of CMD or -pid, without its children
}

// A workload is the calls to make, and where.
type workload struct {
	calls, workers, size int
	limit, warmup        time.Duration
	tool                 string
	more                 string // further members of the arguments, each followed by a comma

	url  string   // of an HTTP endpoint,
	argv []string // or the command of a stdio server
	pid  int      // whose peak memory to report; by default the command's
}

func load(args []string) error {
	var w workload
	fs := flag.NewFlagSet("load", flag.ContinueOnError)
	fs.IntVar(&w.calls, "n", 10000, "measure at most `N` calls")
	fs.IntVar(&w.workers, "c", 1, "calls in flight, all in one session")
	fs.IntVar(&w.size, "size", 200, "`BYTES` of text in each call")
	fs.DurationVar(&w.limit, "t", 10*time.Second, "start no call after measuring this long")
	fs.DurationVar(&w.warmup, "warmup", 200*time.Millisecond, "first make unmeasured calls (at most N) this long")
	fs.StringVar(&w.tool, "tool", "echo", "the echo tool's `NAME`, for proxies that rename it")
	fs.StringVar(&w.url, "url", "", "streamable HTTP endpoint, a loopback `URL`")
	fs.IntVar(&w.pid, "pid", 0, "report this process's peak RSS (Linux; default: CMD's)")
	if err := fs.Parse(args); err != nil {
		return err
	}
	if w.argv = fs.Args(); (w.url == "") == (len(w.argv) == 0) {
		return errors.New("give either -url URL or -- and a command")
	}
	if w.calls < 1 || w.workers < 1 || w.size < stampLen || w.size > maxMessage/2 {
		return fmt.Errorf("want -n and -c of at least 1, and -size from %d to %d", stampLen, maxMessage/2)
	}
	rep, err := w.measure()
	if rep.Size > 0 {
		err = errors.Join(err, json.NewEncoder(os.Stdout).Encode(rep))
	}
	return err
}

// measure fails if any reply is wrong.
func (w workload) measure() (report, error) {
	ctx, cancel := context.WithTimeout(context.Background(), w.warmup+w.limit+time.Minute)
	defer cancel()
	began := time.Now()
	r := &runner{workers: w.workers, size: w.size, tool: w.tool, more: w.more}
	if w.url != "" {
		if _, err := parseLoopback(w.url); err != nil {
			return report{}, err
		}
		r.client = &httpClient{ctx: ctx, url: w.url, transport: pooledTransport()}
	} else {
		c, err := newStdioClient(ctx, w.argv)
		if err != nil {
			return report{}, err
		}
		r.client, w.pid = c, cmp.Or(w.pid, c.cmd.Process.Pid)
	}
	defer r.client.close()

	firstResponse, err := r.handshake()
	if err != nil {
		return report{}, fmt.Errorf("handshake: %w", err)
	}
	r.run(w.calls, w.warmup)
	latencies, elapsed := r.run(w.calls, w.limit)

	rep := report{
		Calls:           len(latencies),
		Concurrency:     w.workers,
		Size:            w.size,
		P50:             percentile(latencies, 0.50),
		P99:             percentile(latencies, 0.99),
		CallsPerSecond:  round(float64(len(latencies)) / elapsed.Seconds()),
		Errors:          r.errors.Load(),
		FirstError:      r.firstError,
		FirstResponseMs: round(firstResponse.Sub(began).Seconds() * 1e3),
		PeakRSSKiB:      peakRSS(w.pid),
	}
	if rep.Errors > 0 {
		return rep, fmt.Errorf("%d calls failed, the first with: %s", rep.Errors, rep.FirstError)
	}
	return rep, nil
}

type runner struct {
	client        client
	workers, size int
	tool, more    string

	lastID     atomic.Int64
	errors     atomic.Int64
	firstError string
}

// handshake initializes the session and lists the tools, as a real client
// does. It returns the time of the first reply.
func (r *runner) handshake() (time.Time, error) {
	err := r.request("initialize", `{"protocolVersion":"`+protocolVersion+
		`","capabilities":{},"clientInfo":{"name":"bench","version":"1"}}`)
	first := time.Now()
	if err != nil {
		return first, err
	}
	if err := r.client.send(0, []byte(`{"jsonrpc":"2.0","method":"notifications/initialized"}`+"\n"), nil); err != nil {
		return first, err
	}
	return first, r.request("tools/list", `{}`)
}

func (r *runner) request(method, params string) error {
	var reply bytes.Buffer
	id := r.lastID.Add(1)
	msg := fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%d,"method":%q,"params":%s}`+"\n", id, method, params)
	if err := r.client.send(id, msg, &reply); err != nil {
		return err
	}
	if member(reply.Bytes(), "result") == nil {
		return fmt.Errorf("%s: %.200s", method, reply.Bytes())
	}
	return nil
}

// run makes up to n calls, starting none after limit, and returns the sorted
// latencies of those that succeeded. Each worker waits for its reply before
// it calls again (a closed loop).
func (r *runner) run(n int, limit time.Duration) ([]time.Duration, time.Duration) {
	var (
		wg      sync.WaitGroup
		started atomic.Int64
		results = make([][]time.Duration, r.workers)
		filler  = prose(r.size - stampLen)
		began   = time.Now()
	)
	for w := range r.workers {
		wg.Go(func() {
			var msg, reply bytes.Buffer
			for started.Add(1) <= int64(n) && time.Since(began) < limit && r.errors.Load() < maxErrors {
				latency, err := r.call(filler, &msg, &reply)
				if err == nil {
					results[w] = append(results[w], latency)
				} else if r.errors.Add(1) == 1 {
					r.firstError = err.Error()
				}
			}
		})
	}
	wg.Wait()
	elapsed := time.Since(began)
	all := slices.Concat(results...)
	slices.Sort(all)
	return all, elapsed
}

// call sends a text that no other call sends and checks that it comes back.
func (r *runner) call(filler []byte, msg, reply *bytes.Buffer) (time.Duration, error) {
	id := r.lastID.Add(1)
	msg.Reset()
	fmt.Fprintf(msg, `{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{"name":%q,"arguments":{%s"text":`, id, r.tool, r.more)
	from := msg.Len()
	msg.WriteByte('"')
	// Letters, because some proxies take a run of digits for a phone number.
	for _, digit := range fmt.Appendf(nil, "%0*d", stampLen, id) {
		msg.WriteByte(digit - '0' + 'a')
	}
	msg.Write(filler)
	msg.WriteByte('"')
	to := msg.Len()
	msg.WriteString("}}}\n")

	began := time.Now()
	if err := r.client.send(id, msg.Bytes(), reply); err != nil {
		return 0, err
	}
	latency := time.Since(began)

	result := member(reply.Bytes(), "result")
	text := member(firstElement(member(result, "content")), "text")
	if !bytes.Equal(text, msg.Bytes()[from:to]) || string(member(result, "isError")) == "true" {
		return 0, fmt.Errorf("not an echo of request %d: %.200s", id, reply.Bytes())
	}
	return latency, nil
}

// prose returns n bytes of words that no JSON encoder escapes.
func prose(n int) []byte {
	const words = " the quick brown fox jumps over the lazy dog."
	return bytes.Repeat([]byte(words), n/len(words)+1)[:n]
}

// percentile returns the nearest-rank percentile in microseconds.
func percentile(sorted []time.Duration, p float64) float64 {
	if len(sorted) == 0 {
		return 0
	}
	return round(sorted[int(math.Ceil(p*float64(len(sorted))))-1].Seconds() * 1e6)
}

func round(x float64) float64 { return math.Round(x*10) / 10 }

// peakRSS returns a process's peak resident size in KiB, or 0 if unknown.
func peakRSS(pid int) int {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	number, _, _ := strings.Cut(rest, "kB")
	kib, _ := strconv.Atoi(strings.TrimSpace(number))
	return kib
}
