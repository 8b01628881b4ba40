//go:build linux

package e2e

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

var kills = flag.Int("kills", 12, "how often TestKillsLoseNothing kills the proxy")

// notingServer notes the arguments of each call on the disk before it answers.
const notingServer = `
const fs = require("node:fs"), seen = fs.openSync("seen", "a");
require("node:readline").createInterface({ input: process.stdin }).on("line", (line) => {
  const { id, params } = JSON.parse(line);
  fs.writeSync(seen, JSON.stringify(params.arguments) + "\n");
  console.log(JSON.stringify({ jsonrpc: "2.0", id, result: { content: [] } }));
});
`

// loadUntilKilled keeps 16 calls in flight, and kills the proxy some time after its first answer.
func loadUntilKilled(t *testing.T, s *harness.Sandbox, round int, after time.Duration) {
	cmd := s.Command("run", "--run", "r", "--", "node", "server.cjs")
	stdin, err := cmd.StdinPipe()
	harness.Must(t, err)
	stdout, err := cmd.StdoutPipe()
	harness.Must(t, err)
	harness.Must(t, cmd.Start())
	sent := 0
	send := func() {
		sent++
		fmt.Fprintf(stdin, `{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{"name":"t","arguments":{"round":%d,"n":%d}}}`+"\n", sent, round, sent)
	}
	for range 16 {
		send()
	}
	for replies, first := bufio.NewScanner(stdout), true; replies.Scan(); first = false {
		if first {
			time.AfterFunc(after, func() { _ = cmd.Process.Kill() })
		}
		if bytes.Contains(replies.Bytes(), []byte("rror")) {
			t.Fatalf("round %d: %s", round, replies.Bytes())
		}
		send()
	}
	if err := cmd.Wait(); err == nil || sent == 16 {
		t.Fatalf("round %d: the proxy was not killed under load: %v", round, err)
	}
}

func TestKillsLoseNothing(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	s.Write("server.cjs", notingServer)
	random := rand.New(rand.NewPCG(1, 2))
	var journal []byte
	for round := range *kills {
		loadUntilKilled(t, s, round, time.Duration(random.IntN(30_000))*time.Microsecond)
		now, err := os.ReadFile(filepath.Join(s.State, "runs/r/journal.jsonl"))
		if harness.Must(t, err); !bytes.HasPrefix(now, journal) {
			t.Fatalf("round %d rewrote a complete record", round)
		}
		journal = now[:bytes.LastIndexByte(now, '\n')+1]
		s.OK("verify", "r")
	}
	recorded := map[string]bool{}
	for _, match := range regexp.MustCompile(`"args":\{"sha256":"(\w+)"`).FindAllSubmatch(journal, -1) {
		recorded[string(match[1])] = true
	}
	seen, err := os.ReadFile(filepath.Join(s.Work, "seen"))
	harness.Must(t, err)
	calls := bytes.Fields(seen)
	for _, args := range calls {
		if !recorded[fmt.Sprintf("%x", sha256.Sum256(args))] {
			t.Fatalf("the server saw %s, which the journal lacks", args)
		}
	}
	t.Logf("%d kills; the server saw %d of %d recorded calls", *kills, len(calls), len(recorded))
	s.OK("seal", "r")
	s.OK("verify", "r", "--require-sealed")
}

// smallDisk gives a sandbox a state folder on a disk of its own, in a private
// mount namespace. It returns that disk's path, and a way to make it read-only.
func smallDisk(t *testing.T, s *harness.Sandbox) (path string, freeze func()) {
	dir := t.TempDir()
	holder := exec.CommandContext(t.Context(), "unshare", "--map-root-user", "--mount", "sh", "-ec",
		`mount -t tmpfs -o size=1m none "$0"; echo; read _; mount -o remount,ro "$0"; echo; read _`, dir)
	stdin, err := holder.StdinPipe()
	harness.Must(t, err)
	stdout, err := holder.StdoutPipe()
	harness.Must(t, err)
	harness.Need(t, "unshare", holder.Start())
	t.Cleanup(func() { _ = holder.Wait() })
	done := func() error { _, err := io.ReadFull(stdout, make([]byte, 1)); return err }
	harness.Need(t, "a mount namespace", done())
	path = fmt.Sprintf("/proc/%d/root%s", holder.Process.Pid, dir)
	s.Env = append(s.Env, "GATEKEEPER_HOME="+path+"/state")
	return path, func() {
		fmt.Fprintln(stdin)
		harness.Must(t, done())
	}
}

func TestAFullDiskDeniesUntilThereIsRoom(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	disk, _ := smallDisk(t, s)
	c := s.Connect(s.FileServer(), "--run", "r")
	wantRan(t, c.Call("write_file", fileArgs(s, "first", "x")))
	if err := os.WriteFile(disk+"/filler", make([]byte, 2<<20), 0o600); err == nil {
		t.Fatal("the disk did not fill")
	}
	for n := 0; ; n++ { // the journal's last page has room for a few more
		name := fmt.Sprint("f", n)
		r := c.Call("write_file", fileArgs(s, name, "x"))
		if r.OK() && n < 20 {
			continue
		}
		if wantRefusal(t, r, "deny", "cannot-record"); s.Exists(name) || !strings.Contains(r.Text(), "no space left") {
			t.Fatalf("it ran, or the cause is not named: %s", r.Text())
		}
		break
	}
	harness.Must(t, os.Remove(disk+"/filler"))
	wantRan(t, c.Call("write_file", fileArgs(s, "last", "x")))
	c.Close()
	s.OK("verify", "r", "--require-sealed")
	files, err := os.ReadDir(s.Work)
	if calls, results := s.Records("r", "call"), s.Records("r", "result"); err != nil || len(calls) != len(files) || len(results) != len(files) {
		t.Errorf("%d calls ran; %d calls and %d results are recorded", len(files), len(calls), len(results))
	}
}

func TestAReadOnlyStateFolderDenies(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	_, freeze := smallDisk(t, s)
	c := s.Connect(s.FileServer(), "--run", "r")
	wantRan(t, c.Call("write_file", fileArgs(s, "first", "x")))
	c.Close()
	freeze()
	r := s.Connect(s.FileServer(), "--run", "r").Call("write_file", fileArgs(s, "second", "x"))
	if wantRefusal(t, r, "deny", "cannot-record"); s.Exists("second") || !strings.Contains(r.Text(), "read-only file system") {
		t.Fatalf("it ran, or the cause is not named: %s", r.Text())
	}
	s.OK("verify", "r", "--require-sealed") // evidence can still be read
}
