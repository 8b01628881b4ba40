//go:build linux

package e2e

import (
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

var undoKills = flag.Int("undo-kills", 9, "how many processes TestKilledCheckpointsAndUndosLoseNothing kills")

// A killer kills each step equally often, at a random point of the time that the step takes.
type killer struct {
	*harness.Sandbox
	random *rand.Rand
	took   map[string]time.Duration // when it was last left alone
	left   map[string]int           // kills
}

func (k *killer) done() bool { return slices.Max(slices.Collect(maps.Values(k.left))) == 0 }

// run reports whether the command was killed. Otherwise it must succeed.
func (k *killer) run(step string, cmd *exec.Cmd) (killed bool) {
	k.T.Helper()
	var output strings.Builder
	cmd.Stdout, cmd.Stderr = &output, &output
	began := time.Now()
	harness.Must(k.T, cmd.Start())
	took, timed := k.took[step]
	if timed && k.left[step] > 0 {
		defer time.AfterFunc(time.Duration(k.random.Float64()*float64(took)), func() { _ = cmd.Process.Kill() }).Stop()
	}
	err := cmd.Wait()
	if !cmd.ProcessState.Exited() && k.left[step] > 0 {
		k.left[step]--
		return true
	}
	if err != nil || strings.Contains(output.String(), "permissionDecision") {
		k.T.Fatalf("%s: %v\n%s", step, err, &output)
	}
	k.took[step] = time.Since(began)
	return false
}

func (k *killer) hook(event, members string) (killed bool) {
	k.T.Helper()
	cmd := k.Command("hook", "claude")
	cmd.Stdin = strings.NewReader(fmt.Sprintf(`{"session_id":"s1","cwd":%q,"hook_event_name":%q%s}`, k.Work, event, members))
	return k.run(event, cmd)
}

type checkpointRecord struct {
	ID, Kind, Command string
	Undone            bool
}

// recordsOf returns the last call that ran a command, and the undos of it, oldest first.
func (k *killer) recordsOf(command string) (call checkpointRecord, undos []checkpointRecord) {
	k.T.Helper()
	var all []checkpointRecord
	harness.Must(k.T, json.Unmarshal([]byte(k.OK("undo", "--list", "--json")), &all))
	for _, r := range all {
		switch r.Command {
		case command:
			call = r
		case "gatekeeper undo " + call.ID:
			undos = append(undos, r)
		}
	}
	if call.ID == "" {
		k.T.Fatalf("%q is not among %+v", command, all)
	}
	return call, undos
}

// round has a call destroy work that is only on the disk, takes that back, and then takes back the undo.
func (k *killer) round(t *testing.T, round int) {
	for n := range 60 {
		k.Write(fmt.Sprintf("src/d%d/f%d", n%6, n), fmt.Sprint(round, " ", n))
	}
	inShell(k.Sandbox, fmt.Sprintf("echo %d | tee -a src/a.py dev.db notes.txt; git add src/a.py; echo edited >> src/a.py; rm -f made", round))
	k.Write("later", "the user's")
	before := workState(t, k.Sandbox)
	inShell(k.Sandbox, "rm later")

	command := fmt.Sprintf("rm -r src dev.db && git reset -q --hard && echo %d > notes.txt && echo new > made", round)
	use := bashUse(fmt.Sprint(round), command)
	if k.hook("PreToolUse", use) { // the agent tries again
		use = bashUse(fmt.Sprint(round, "-again"), command)
		hookEvent(k.Sandbox, "PreToolUse", use)
	}
	inShell(k.Sandbox, command)
	k.hook("PostToolUse", use)
	k.Write("later", "the user's")
	after := workState(t, k.Sandbox)

	call, _ := k.recordsOf(command)
	if k.run("undo", k.Command("undo", call.ID)) {
		for name, now := range workState(t, k.Sandbox) {
			if strings.HasPrefix(now, "-") && now != before[name] && now != after[name] && !strings.Contains(name, "/.gatekeeper-") {
				t.Errorf("a killed undo has left %s as %s", name, now)
			}
		}
		if call, _ = k.recordsOf(command); !call.Undone {
			k.OK("undo", call.ID)
		}
	}
	sameOnDisk(t, "after the undo", before, workState(t, k.Sandbox))

	_, undos := k.recordsOf(command)
	for _, undo := range slices.Backward(undos) {
		k.OK("undo", undo.ID)
	}
	sameOnDisk(t, "after undoing that", after, workState(t, k.Sandbox))
	hookEvent(k.Sandbox, "UserPromptSubmit", `,"prompt":"go on"`)
}

func TestKilledCheckpointsAndUndosLoseNothing(t *testing.T) {
	t.Parallel()
	const rounds = 12 // in one project, as each undo reads all its records
	each := (*undoKills + 2) / 3
	k := &killer{random: rand.New(rand.NewPCG(1, 2)), took: map[string]time.Duration{}, left: map[string]int{"PreToolUse": each, "PostToolUse": each, "undo": each}}
	for project := 0; !k.done() && !t.Failed(); project++ {
		if project > each {
			t.Fatalf("the kills come too late; left are %v", k.left)
		}
		t.Run(fmt.Sprint(project), func(t *testing.T) {
			k.Sandbox = dirtyProject(t, "undo: on\n")
			for round := 0; round < rounds && !k.done(); round++ {
				if k.round(t, round); t.Failed() {
					t.Fatalf("in round %d, after\n%s", round, k.OK("undo", "--list"))
				}
			}
			inShell(k.Sandbox, "git fsck --no-dangling")
			k.OK("verify", "s1")
		})
	}
	t.Logf("each of 3 steps was to be killed %d times; left are %v", each, k.left)
}
