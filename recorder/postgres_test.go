package recorder

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/pgtest"
	"github.com/gatekeeper/gatekeeper/recorder/internal/pgstore"
	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

// A database is an empty one, with the state folder that holds its writers' keys.
type database struct {
	server    *pgtest.Server
	url, home string
}

func (d database) open(t *testing.T) *Store { return openAt(t, Options{Home: d.home, URL: d.url}) }

// openWith opens a store whose backend has other limits of time.
func (d database) openWith(t *testing.T, o pgstore.Options) *Store {
	s := openAt(t, Options{Home: d.home})
	o.URL, o.Keys = d.url, s.keys.shared()
	backend, err := pgstore.Open(o)
	must(t, err)
	s.backend, s.shareCommits = backend, true
	return s
}

func (d database) sql(t *testing.T, script string) string { return d.server.SQL(t, d.url, script) }

func (d database) dropConnections(t *testing.T) {
	d.sql(t, `SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'gatekeeper'`)
}

func TestPostgres(t *testing.T) {
	server := pgtest.Start(t)
	fresh := func(t *testing.T) database { return database{server, server.Database(t), t.TempDir()} }
	t.Run("contract", func(t *testing.T) {
		testContract(t, func(t *testing.T) opener {
			d := fresh(t)
			return func() *Store { return d.open(t) }
		})
	})
	for name, test := range map[string]func(*testing.T, database){
		"lines and cursors are a file's": testSameAsFile, "version 1": testVersion1,
		"other keys": testOtherKeys, "small pools": testSmallPools, "notifications": testNotifications,
		"lost commits": testLostCommits, "lost locks": testLostLocks, "outage": testOutage, "altered rows": testAlteredRows,
		"a lost shared commit": testLostSharedCommit,
	} {
		t.Run(name, func(t *testing.T) { test(t, fresh(t)) })
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until ", what)
		}
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) || strings.Contains(err.Error(), pgtest.Password) {
		t.Fatalf("got %v, want an error with %q and no password", err, text)
	}
}

func addCall(j *Journal) error {
	return j.Update(func(tx *Tx) error { tx.Use(testPolicy()); tx.Append(allowed("echo")); return nil })
}

func wantCalls(t *testing.T, s *Store, n uint64) {
	t.Helper()
	_, err := s.Verify("r")
	must(t, err)
	if state, err := s.State("r"); err != nil || state.Calls != n {
		t.Fatalf("want %d calls: %+v, %v", n, state, err)
	}
}

func testSameAsFile(t *testing.T, d database) {
	const run = "a\x00/é'"
	text := []byte("{\"b\": 1e400,  \"a\": \"\\u0000\"}\n\x00\xff\\\n" + strings.Repeat("x", 192<<10) + "\n")
	for i := range 3000 {
		text = fmt.Appendf(text, "line %d %s\n", i, strings.Repeat("y", i%300))
	}
	var seen [2][]string
	for i, s := range []*Store{newStore(t), d.open(t)} {
		l := s.backend.Journal(run)
		_, _, err := l.Lock(true)
		must(t, err)
		end, err := l.Append(text)
		l.Unlock()
		must(t, errors.Join(err, l.Close()))
		must(t, s.view(run, func(l store.Lines) error {
			at, err := l.Last(func(line []byte) bool { return bytes.HasPrefix(line, []byte("line 7 ")) })
			seen[i] = append(seen[i], fmt.Sprint(end, at))
			_ = wantDamage(t, "a cursor past the end", l.From(end+1, nil))
			return errors.Join(err, l.From(0, func(line []byte, next Cursor) error {
				seen[i] = append(seen[i], fmt.Sprint(next, string(line)))
				return nil
			}))
		}))
		if runs, err := s.Runs(); err != nil || !slices.Equal(runs, []string{run}) {
			t.Errorf("Runs: %q, %v", runs, err)
		}
	}
	if len(seen[0]) != 3004 || !slices.Equal(seen[0], seen[1]) {
		t.Errorf("the stores differ: %d and %d lines, from %q and %q", len(seen[0]), len(seen[1]), seen[0][0], seen[1][0])
	}
}

// The fixture has a sealed run, which verifies with the public key alone.
func testVersion1(t *testing.T, d database) {
	dump, err := os.ReadFile("testdata/postgres-v1.sql")
	must(t, err)
	d.sql(t, string(dump))
	s := d.open(t)
	text, err := s.Files().Get("fixture/public.pem")
	must(t, err)
	key, err := parsePublicKey(text)
	must(t, errors.Join(err, s.Keys().Trust(key)))
	if report, err := s.Verify("r"); err != nil || !report.Sealed || report.Records != 6 || report.Bundles != 1 {
		t.Fatalf("%+v, %v", report, err)
	}
	d.sql(t, "DELETE FROM gatekeeper_keys")
	addCalls(t, writer(t, s, "r"), 1)
	wantCalls(t, s, 3)
}

func testOtherKeys(t *testing.T, d database) {
	addCalls(t, writer(t, d.open(t), "r"), 1)
	stranger := database{d.server, d.url, t.TempDir()}.open(t)
	wantError(t, stranger.Ping(t.Context()), "there is none in "+stranger.Home())
	_, id, err := stranger.Keys().Signing()
	must(t, err)
	wantError(t, addCall(writer(t, stranger, "other")), "signing.pem is "+id)
	if state, err := stranger.State("r"); err != nil || state.Calls != 1 {
		t.Errorf("reading needs no key: %+v, %v", state, err)
	}
	wantError(t, openAt(t, Options{Home: d.home, URL: d.url, BundleKey: []byte("other")}).Ping(t.Context()), "with the bundle key")

	rotated := d.open(t)
	must(t, rotated.Keys().Rotate())
	_, id, err = rotated.Keys().Signing()
	must(t, err)
	wantError(t, rotated.Ping(t.Context()), id)
	d.sql(t, "INSERT INTO gatekeeper_keys VALUES ('signing', '"+id+"')")
	must(t, rotated.Seal("r"))
	wantCalls(t, rotated, 1)
}

// Each update holds a connection while it edits a file, and each run holds locks for long.
func testSmallPools(t *testing.T, d database) {
	d.url += "&pool_max_conns=2"
	stores := []*Store{d.open(t), d.open(t)}
	var calls sync.WaitGroup
	for i := range 200 {
		s := stores[i%2]
		j := writer(t, s, fmt.Sprint("r", i%25))
		calls.Go(func() {
			_, entered := j.Enter()
			_, locked := s.Files().Lock(fmt.Sprint("long", i), false)
			err := j.Update(func(tx *Tx) error {
				tx.Use(testPolicy())
				tx.Append(allowed("echo"))
				return s.Files().Edit(fmt.Sprint("count", i%5), func(old []byte) ([]byte, error) {
					return append(old, 0), s.Files().Put(fmt.Sprint("held/", i), nil)
				})
			})
			if err := errors.Join(entered, locked, err); err != nil {
				t.Error(err)
			}
		})
	}
	calls.Wait()
	for i := range 5 {
		if data, err := stores[0].Files().Get(fmt.Sprint("count", i)); err != nil || len(data) != 40 {
			t.Errorf("%d edits took, %v", len(data), err)
		}
	}
}

func testNotifications(t *testing.T, d database) {
	s := d.openWith(t, pgstore.Options{Poll: time.Hour})
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	var seen atomic.Uint64
	var follower sync.WaitGroup
	defer follower.Wait()
	defer cancel()
	follower.Go(func() {
		for ctx.Err() == nil {
			for r, err := range s.Follow(ctx, "r", 0) {
				if err == nil {
					seen.Store(r.Seq)
				}
			}
		}
	})
	for _, want := range []uint64{2, 3} {
		eventually(t, "it listens", func() bool {
			return d.sql(t, `SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'LISTEN%' AND state = 'idle'`) == "1"
		})
		brief := d.open(t) // as `approve` is
		must(t, errors.Join(addCall(writer(t, brief, "r")), brief.Close()))
		eventually(t, "the follower has the record", func() bool { return seen.Load() == want })
		d.dropConnections(t)
	}
}

// A faultyLink relays connections to the server, and can lose the answer to a commit.
type faultyLink struct {
	loseRequest, loseAnswer, thenDown, down atomic.Bool
}

func (l *faultyLink) start(t *testing.T, d database) database {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go l.relay(client, d.server.Address)
		}
	}()
	// Without prepared statements, each commit's text goes by.
	return database{d.server, strings.Replace(d.url, d.server.Address, listener.Addr().String(), 1) + "&default_query_exec_mode=exec", d.home}
}

func (l *faultyLink) relay(client net.Conn, address string) {
	defer client.Close()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer server.Close()
	var mute atomic.Bool
	go func() {
		defer client.Close()
		for buf := make([]byte, 1<<16); ; {
			n, err := server.Read(buf)
			if err != nil {
				return
			} else if !mute.Load() {
				_, _ = client.Write(buf[:n])
			} else if bytes.Contains(buf[:n], []byte("COMMIT")) {
				l.down.Store(l.thenDown.Load())
				return
			}
		}
	}()
	for buf := make([]byte, 1<<16); ; {
		n, err := client.Read(buf)
		commit := bytes.Contains(buf[:n], []byte("COMMIT"))
		if err != nil || l.down.Load() || commit && l.loseRequest.Swap(false) {
			return
		}
		mute.CompareAndSwap(false, commit && l.loseAnswer.Swap(false))
		_, _ = server.Write(buf[:n])
	}
}

func testLostCommits(t *testing.T, d database) {
	var link faultyLink
	direct, j := d.open(t), writer(t, link.start(t, d).open(t), "r")
	must(t, addCall(j))

	link.loseRequest.Store(true)
	wantError(t, addCall(j), "unavailable")
	wantCalls(t, direct, 1)

	link.loseAnswer.Store(true)
	must(t, addCall(j))
	if wantCalls(t, direct, 2); link.loseAnswer.Load() {
		t.Fatal("no answer was lost")
	}

	link.loseAnswer.Store(true)
	link.thenDown.Store(true)
	wantError(t, addCall(j), "unavailable") // it cannot tell, so its call does not run
	wantCalls(t, direct, 3)
	link.down.Store(false)
	must(t, addCall(j))
	wantCalls(t, direct, 4)
}

func testLostLocks(t *testing.T, d database) {
	files := d.open(t).Files()
	err := files.Edit("count", func([]byte) ([]byte, error) {
		d.dropConnections(t)
		must(t, d.open(t).Files().Edit("count", func([]byte) ([]byte, error) { return []byte("theirs"), nil }))
		return []byte("ours"), nil
	})
	if data, _ := files.Get("count"); err == nil || string(data) != "theirs" {
		t.Errorf("an edit without its lock: %q, %v", data, err)
	}

	dying := d.open(t)
	_, err = dying.Files().Lock("l", false)
	must(t, err)
	must(t, dying.Close())
	eventually(t, "the lock is free", func() bool { _, err := files.Lock("l", false); return err == nil })
}

func testOutage(t *testing.T, d database) {
	s := d.open(t)
	j, late := writer(t, s, "r"), writer(t, d.open(t), "r")
	leave, err := j.Enter()
	must(t, errors.Join(err, addCall(j)))
	d.server.Crash()
	_, get := s.Files().Get("a")
	_, state := s.State("r")
	for _, err := range []error{s.Ping(t.Context()), addCall(j), get, state} {
		if wantError(t, err, "PostgreSQL store"); errors.Is(err, fs.ErrNotExist) || errors.Is(err, ErrNoRun) {
			t.Errorf("an outage passes for a missing thing: %v", err)
		}
	}
	leaveLate, err := late.Enter()
	must(t, err)
	d.server.Recover()
	must(t, errors.Join(addCall(j), s.Ping(t.Context())))
	eventually(t, "both are present again", func() bool { return d.sql(t, `SELECT count(*) FROM pg_locks WHERE locktype = 'advisory'`) == "2" })
	for i, leave := range []func() error{leave, leaveLate} {
		must(t, leave())
		if state, err := s.State("r"); err != nil || state.Sealed != (i == 1) {
			t.Errorf("after %d left: %+v, %v", i+1, state, err)
		}
	}
	wantCalls(t, s, 2)

	d.sql(t, `SELECT format('ALTER DATABASE %I SET default_transaction_read_only = on', current_database()) \gexec`)
	wantError(t, d.open(t).Ping(t.Context()), "read-only")
}

func testAlteredRows(t *testing.T, d database) {
	s := d.open(t)
	for run, change := range map[string]string{
		"edited":    `UPDATE gatekeeper_records SET line = line || ' ' WHERE %s AND position('"seq":2,' IN line) > 0`,
		"thinned":   `DELETE FROM gatekeeper_records WHERE %s AND position('"seq":3,' IN line) > 0`,
		"cut short": `DELETE FROM gatekeeper_records WHERE %s AND position('"seq":5,' IN line) > 0`,
	} {
		addCalls(t, writer(t, s, run), 2)
		d.sql(t, fmt.Sprintf(change, "run = (SELECT id FROM gatekeeper_runs WHERE name = '"+run+"')"))
		_, err := s.Verify(run)
		_ = wantDamage(t, run, err)
	}
}

func TestPostgresURLs(t *testing.T) {
	for address, want := range map[string]string{
		"mysql://u:PASS@127.0.0.1/db": "postgres://USER", "host=127.0.0.1 password=PASS": "postgres://USER",
		"postgres://u:1/PASS@127.0.0.1/db": "%40", "postgres://u:a@PASS@127.0.0.1/db": "%40", "postgres://u:%zzPASS@127.0.0.1/db": "%40",
		"postgres://u:PASS@127.0.0.1/db?sslmode=sure":                               "options",
		"postgres://u:PASS@127.0.0.1/db?sslmode=verify-full&sslrootcert=absent.pem": "absent.pem",
	} {
		_, err := OpenStore(Options{Home: t.TempDir(), URL: strings.ReplaceAll(address, "PASS", pgtest.Password)})
		wantError(t, err, want)
	}
	_, err := openAt(t, Options{Home: t.TempDir(), URL: "postgres:///db?host=" + t.TempDir()}).Files().Get("a")
	if wantError(t, err, "unavailable"); errors.Is(err, fs.ErrNotExist) {
		t.Error("a missing socket passes for a missing file")
	}
}

func TestPostgresThatNeverAnswers(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	var connections atomic.Int32
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			connections.Add(1)
			go func() { _, _ = io.Copy(io.Discard, conn); conn.Close() }()
		}
	}()
	j := writer(t, openAt(t, Options{Home: t.TempDir(), URL: "postgres://u@" + listener.Addr().String() + "/db?sslmode=disable&connect_timeout=1"}), "r")
	for range 50 {
		wantError(t, addCall(j), "did not answer in time")
	}
	if n := connections.Load(); n > 10 {
		t.Errorf("%d of 50 queued calls waited for a timeout of their own", n)
	}
}
