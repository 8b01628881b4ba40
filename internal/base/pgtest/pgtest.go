// Package pgtest runs a PostgreSQL server for tests, from the programs that are
// installed, on a free loopback port. It needs only the standard library.
package pgtest

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// Password is that of every database's URL.
const Password = "pgtest-secret-7391"

// A Server lasts as long as the test that started it.
type Server struct {
	Address string // host:port

	t         testing.TB
	bin, dir  string
	owner     *syscall.SysProcAttr
	process   *exec.Cmd
	ended     chan struct{}
	databases atomic.Int32
}

// Start starts an empty server. Without PostgreSQL it skips the test, or fails it if CI is true.
func Start(t testing.TB) *Server {
	t.Helper()
	s := &Server{t: t}
	initdb, _ := exec.LookPath("initdb") // Debian keeps it off the PATH
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) > 0 {
		initdb = found[len(found)-1]
	}
	if initdb == "" && os.Getenv("CI") == "true" {
		t.Fatal("this test needs PostgreSQL's initdb")
	} else if initdb == "" {
		t.Skip("this test needs PostgreSQL's initdb")
	}
	var err error
	s.bin = filepath.Dir(initdb)
	s.dir, err = os.MkdirTemp("", "pgtest-") // another user cannot enter t.TempDir
	s.must(err)
	t.Cleanup(func() {
		s.Crash()
		s.must(os.RemoveAll(s.dir))
	})
	s.must(os.WriteFile(filepath.Join(s.dir, "password"), []byte(Password), 0o644))
	s.owner, err = handOver(s.dir)
	s.must(err)
	if out, err := s.command("initdb", "-D", "data", "-U", "gatekeeper", "--pwfile", "password", "-A", "scram-sha-256",
		"-E", "UTF8", "--locale", "C", "--no-sync").CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, out)
	}
	for attempt := 1; ; attempt++ { // another process may take the port first
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		s.must(err)
		s.Address = listener.Addr().String()
		s.must(listener.Close())
		if err := s.launch(); err == nil {
			return s
		} else if attempt == 3 {
			t.Fatal(err)
		}
	}
}

func (s *Server) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func (s *Server) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(s.bin, name), args...)
	cmd.Dir, cmd.SysProcAttr, cmd.Env = s.dir, s.owner, []string{"LC_ALL=C", "PATH=" + os.Getenv("PATH")}
	return cmd
}

// launch starts the server and waits until it answers. It does not sync the
// disk, which no test can tell: a crash of the server loses no write of its.
func (s *Server) launch() error {
	_, port, _ := net.SplitHostPort(s.Address) // it came from a listener
	var log bytes.Buffer
	process, ended := s.command("postgres", "-D", "data", "-h", "127.0.0.1", "-p", port, "-k", "",
		"-c", "fsync=off", "-c", "shared_buffers=16MB", "-c", "max_connections=200"), make(chan struct{})
	process.Stdout, process.Stderr = &log, &log
	if err := process.Start(); err != nil {
		return err
	}
	s.process, s.ended = process, ended
	go func() {
		_ = process.Wait() // it is stopped by a signal
		close(ended)
	}()
	for deadline := time.After(2 * time.Minute); s.command("pg_isready", "-q", "-d", s.url("postgres")).Run() != nil; {
		select {
		case <-ended:
			return fmt.Errorf("PostgreSQL ended:\n%s", &log)
		case <-deadline:
			s.Crash()
			return fmt.Errorf("PostgreSQL did not start:\n%s", &log)
		case <-time.After(20 * time.Millisecond):
		}
	}
	return nil
}

// Crash stops the server at once, with no checkpoint and no regard for its clients.
func (s *Server) Crash() {
	if s.process != nil {
		_ = s.process.Process.Signal(syscall.SIGQUIT) // it may have ended
		<-s.ended
		s.process = nil
	}
}

// Recover starts the server again after Crash, on the same port.
func (s *Server) Recover() {
	s.t.Helper()
	s.must(s.launch())
}

func (s *Server) url(database string) string {
	return "postgres://gatekeeper:" + Password + "@" + s.Address + "/" + database + "?sslmode=disable"
}

// Database makes an empty database, and returns its URL.
func (s *Server) Database(t testing.TB) string {
	t.Helper()
	name := "test" + strconv.Itoa(int(s.databases.Add(1)))
	s.SQL(t, s.url("postgres"), "CREATE DATABASE "+name)
	return s.url(name)
}

// SQL runs a script with psql, and returns the rows as lines.
func (s *Server) SQL(t testing.TB, url, script string) string {
	t.Helper()
	cmd := s.command("psql", "-XqAt", "-v", "ON_ERROR_STOP=1", url)
	cmd.Stdin = strings.NewReader(script)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("psql: %v\n%s", err, out)
	}
	return strings.TrimSpace(string(out))
}

// Dump returns a database as a script for SQL.
func (s *Server) Dump(t testing.TB, url string) string {
	t.Helper()
	out, err := s.command("pg_dump", "--no-owner", "--no-privileges", url).CombinedOutput()
	if err != nil {
		t.Fatalf("pg_dump: %v\n%s", err, out)
	}
	return string(out)
}
