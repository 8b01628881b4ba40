package evidence

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/gatekeeper/gatekeeper/internal/base/sharedtest"
	et "github.com/gatekeeper/gatekeeper/internal/evidence/evidencetest"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/signals"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

func taskOf(t *testing.T, steps ...et.Records) (run, bundle *Task) {
	t.Helper()
	store := newStore(t)
	et.Record(t, store, "r", steps...)
	return read(t, store, "r"), read(t, store, filepath.Join(store.Home(), recorder.RunFile("r", "witness.rvww")))
}

func writeBundle(t *testing.T, b *witness.Bundle, key string) string {
	t.Helper()
	data, err := b.Encode([]byte(key))
	path := filepath.Join(t.TempDir(), "b.rvww")
	et.Must(t, errors.Join(err, os.WriteFile(path, data, 0o600)))
	return path
}

func TestBundleSignatures(t *testing.T) {
	home := newStore(t)
	et.Record(t, home, "r", et.Solved())
	own, _ := home.Keys().Bundle(false)
	ours, foreign := read(t, home, "r").Parts[0].Bundle, &witness.Bundle{}
	given := Reader{Store: et.Store(t, recorder.Options{Home: home.Home(), BundleKey: []byte("theirs")}), GivenKey: []byte("theirs")}
	for i, c := range []struct {
		reader Reader
		bundle *witness.Bundle
		key    string
		want   Proof // or damage
	}{
		{Reader{Store: home}, ours, string(own), ByHMAC},
		{Reader{Store: home}, ours, "forged", ""},
		{Reader{Store: home}, ours, "", ""},
		{Reader{Store: home}, foreign, "theirs", Unchecked},
		{Reader{Store: home}, foreign, "", Unsigned},
		{Reader{Store: newStore(t)}, ours, string(own), Unchecked},
		{given, ours, string(own), ByHMAC},
		{given, foreign, "theirs", ByHMAC},
		{given, foreign, "forged", ""},
		{given, foreign, "", ""},
		{Reader{Store: home, PublicKeys: publicKey(t, home)}, foreign, "", ""},
	} {
		task, err := c.reader.File(writeBundle(t, c.bundle, c.key))
		if c.want == "" {
			wantDamage(t, err, "bundle")
		} else if err != nil || task.Proof != c.want {
			t.Errorf("case %d: got %+v, %v", i, task, err)
		}
	}
}

func TestAgreement(t *testing.T) {
	const passing, failing = "3 passed in 1s", "1 failed, 2 passed in 1s"
	for _, c := range []struct {
		want  string
		steps []et.Records
	}{
		{"confirmed", []et.Records{et.Ended("solved", 0, passing)}},
		{"confirmed", []et.Records{et.Ended("solved", 0, "all is well")}},
		{"confirmed", []et.Records{et.Ended("failed", 1, passing)}},
		{"contradicted", []et.Records{et.Ended("solved", 0, failing)}},
		{"contradicted", []et.Records{et.Ended("solved", 1, passing)}},
		{"contradicted", []et.Records{et.Ended("solved", 0, "no tests ran in 0.1s")}},
		{"contradicted", []et.Records{et.Ended("failed", 0, passing)}},
		{"unconfirmed", []et.Records{et.Denied("Bash", "{}", "no"), et.Ended("failed", 0, passing)}},
		{"unconfirmed", []et.Records{{{Outcome: &recorder.Outcome{Status: "solved"}}}}},
	} {
		if run, bundle := taskOf(t, c.steps...); run.Agreement().Result != c.want || bundle.Agreement() != run.Agreement() {
			t.Errorf("got %+v and %+v, want %s", run.Agreement(), bundle.Agreement(), c.want)
		}
	}
}

func TestRework(t *testing.T) {
	write := func(text string) et.Records {
		return et.Call("Write", fmt.Sprintf(`{"file_path":"f","content":%q}`, text), "{}")
	}
	edit := func(from, to string) et.Records {
		return et.Call("edit_file", fmt.Sprintf(`{"path":"./f","edits":[{"oldText":%q,"newText":%q}]}`, from, to), "{}")
	}
	for i, c := range []struct {
		want  string
		steps []et.Records
	}{
		{"0", nil},
		{"0", []et.Records{write("one\ntwo"), write("one\n\ntwo\nthree")}},
		{"2", []et.Records{write("one\ntwo\nthree"), write("one")}},
		{"1", []et.Records{edit("old", "first\nkept"), edit("first\nkept", "second\nkept")}},
		{"1", []et.Records{write("total := a - b"), edit("a - b", "a + b")}},
		{"0", []et.Records{edit("was there", "new"), edit("also there", "newer")}},
		{"0", []et.Records{write("one"), et.Denied("Write", `{"file_path":"f","content":""}`, "no")}},
		{"0", []et.Records{et.Call("Bash", `{"command":"ls"}`, "{}"), et.Document("diff", "")}},
		{"null", []et.Records{et.Call("Bash", `{"command":"make"}`, "{}")}},
		{"null", []et.Records{et.Hashed(write("one"))}},
		{"null", []et.Records{et.Call("Bash", `{"command":"make"}`, "{}"), et.Solved()}},
	} {
		run, _ := taskOf(t, c.steps...)
		changes, err := run.Changes()
		if got, _ := json.Marshal(changes.Rework); err != nil || string(got) != c.want {
			t.Errorf("case %d: rework is %s, want %s (%v)", i, got, c.want, err)
		}
	}
}

func TestClosure(t *testing.T) {
	total := 0
	for _, s := range signals.Registry() {
		total += s.Weight
	}
	if total != 100 {
		t.Errorf("the weights add up to %d", total)
	}
	packs := []recorder.Pack{{Name: "p", Version: "1", RequiresSignals: []string{"tool_io_bodies", "rng_seeds", "tool_calls"}}}
	closure := func(task *Task) *ClosureReport { r, err := task.Closure(packs); et.Must(t, err); return r }
	run, bundle := taskOf(t, et.Meta("model", "m"), et.Call("Read", "{}", "{}"), et.Solved())
	hashedSpec := et.Document("spec", "secret")
	hashedSpec[0].Artifact.Content.Text = ""
	bare, _ := taskOf(t, hashedSpec, et.Hashed(et.Call("Read", "{}", "{}")))
	full, _ := taskOf(t, et.Meta("model", "m", "seed", "1"), et.Call("Read", "{}", "{}"), et.Solved())
	reports := []*ClosureReport{closure(run), closure(bundle), closure(bare), closure(full), closure(read(t, newStore(t), writeBundle(t, &witness.Bundle{}, "")))}
	var got []string
	for _, r := range reports {
		got = append(got, fmt.Sprint(r.Closure.Score, " ", r.Closure.Confidence, r.Completeness.Captured, r.Completeness.Redacted, r.Completeness.Unknown))
	}
	if want := []string{
		"0.75 medium[tool_calls tool_io_bodies] [] [rng_seeds]", "0.75 medium[tool_calls] [tool_io_bodies] [rng_seeds]",
		"0.3 low[tool_calls] [tool_io_bodies] [rng_seeds]", "0.85 high[rng_seeds tool_calls tool_io_bodies] [] []",
		"0.4 low[tool_calls tool_io_bodies] [] [rng_seeds]",
	}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if !reflect.DeepEqual(reports[0].Closure, reports[1].Closure) {
		t.Error("a run and its bundle score differently")
	}
	if c := reports[2].Completeness.BySignal["prompt_lineage"].Commitment; c == nil || c.Digest != et.Text("secret").SHA256 {
		t.Errorf("the commitment to a redacted spec is %+v", c)
	}
	t.Run("schema", func(t *testing.T) {
		schema, err := jsonschema.NewCompiler().Compile(sharedtest.Path(t, "schemas/closure-v1.schema.json"))
		et.Must(t, err)
		for _, r := range reports {
			var attested bytes.Buffer
			printed, err := json.Marshal(r)
			et.Must(t, errors.Join(err, document(r)(&attested)))
			for _, text := range [][]byte{printed, attested.Bytes()} {
				value, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
				et.Must(t, errors.Join(err, schema.Validate(value)))
			}
		}
	})
}

func TestOnlyWhatVerifiedIsRead(t *testing.T) {
	store := newStore(t)
	et.Append(t, store, "r", et.Policy(), et.Call("Read", "{}", "{}"))
	growing, rewritten := read(t, store, "r"), read(t, store, "r")
	et.Append(t, store, "r", et.Policy(), et.Call("Write", "{}", "{}"))
	if d, err := growing.Detail(); err != nil || len(d.Calls) != 1 || growing.Sealed() {
		t.Errorf("got %+v, %v", d, err)
	}
	path := filepath.Join(store.Home(), recorder.RunFile("r", "journal.jsonl"))
	data, err := os.ReadFile(path)
	et.Must(t, errors.Join(err, os.WriteFile(path, bytes.Replace(data, []byte("Read"), []byte("Glob"), 1), 0o600)))
	_, err = rewritten.Detail()
	wantDamage(t, err, "journal.jsonl")
}
