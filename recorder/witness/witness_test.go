package witness_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/base/sharedtest"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

func readVector(t *testing.T, name string, into any) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(sharedtest.Path(t, "vectors"), name))
	if err == nil && into != nil {
		err = json.Unmarshal(data, into)
	}
	if err != nil {
		t.Fatal(err)
	}
	return data
}

type referencePolicy struct {
	Mode     witness.Mode
	Allow    []string `json:"allowed_tools"`
	Deny     []string `json:"denied_tools"`
	MaxCost  uint64   `json:"max_cost_microdollars"`
	MaxCalls uint64   `json:"max_tool_calls"`
}

func (p referencePolicy) hash() [8]byte {
	return witness.Policy{Mode: p.Mode, Allow: p.Allow, Deny: p.Deny, MaxCostMicros: p.MaxCost, MaxCalls: p.MaxCalls}.Hash()
}

type vector struct {
	Inputs struct {
		TaskID                 string `json:"task_id"`
		Created                uint64 `json:"created_ns,string"`
		Policy                 referencePolicy
		Outcome                *witness.Outcome
		Retries                uint16
		Key                    string `json:"hmac_key"`
		Spec, Plan, Postmortem *string
		Diff                   *string
		TestLog                *string `json:"test_log"`
		Calls                  []struct {
			Action, Args, Result string
			Latency              uint32 `json:"latency_ms"`
			Cost                 uint32 `json:"cost_microdollars"`
			Tokens               uint32
		}
		Extra []struct {
			Tag   witness.Tag
			Value string
		} `json:"extra_sections"`
	}
	Builder struct {
		Checks []int `json:"policy_checks"`
	}
}

func short(text string) [8]byte {
	sum := sha256.Sum256([]byte(text))
	return [8]byte(sum[:8])
}

func (v *vector) bundle() *witness.Bundle {
	in := v.Inputs
	id, _ := hex.DecodeString(in.TaskID)
	b := &witness.Bundle{
		TaskID: [16]byte(id), PolicyHash: in.Policy.hash(), Created: in.Created, Outcome: witness.Skipped, Mode: in.Policy.Mode, Retries: in.Retries,
	}
	if in.Outcome != nil {
		b.Outcome = *in.Outcome
	}
	for _, s := range in.Extra {
		b.Sections = append(b.Sections, witness.Section{Tag: s.Tag, Value: []byte(s.Value)})
	}
	// A map's order is random, and Encode must not depend on it.
	for tag, text := range map[witness.Tag]*string{
		witness.TagSpec: in.Spec, witness.TagPlan: in.Plan, witness.TagDiff: in.Diff, witness.TagTestLog: in.TestLog, witness.TagPostmortem: in.Postmortem,
	} {
		if text != nil {
			b.Sections = append(b.Sections, witness.Section{Tag: tag, Value: []byte(*text)})
		}
	}
	for i, c := range in.Calls {
		b.Calls = append(b.Calls, witness.Call{
			Action: c.Action, Check: witness.Check(v.Builder.Checks[i]), ArgsHash: short(c.Args), ResultHash: short(c.Result),
			LatencyMS: c.Latency, CostMicros: c.Cost, Tokens: c.Tokens,
		})
	}
	return b
}

func TestReferenceBundles(t *testing.T) {
	readVector(t, "policy-hashes.json", nil)
	files, _ := filepath.Glob(sharedtest.Path(t, "vectors") + "/*.bin")
	if len(files) < 10 {
		t.Fatalf("found only %d vectors", len(files))
	}
	for _, file := range files {
		name := strings.TrimSuffix(filepath.Base(file), ".bin")
		t.Run(name, func(t *testing.T) {
			var v vector
			readVector(t, name+".json", &v)
			want, built := readVector(t, name+".bin", nil), v.bundle()
			if got, err := built.Encode([]byte(v.Inputs.Key)); err != nil || !bytes.Equal(got, want) {
				t.Fatalf("Encode: %v\n got %x\nwant %x", err, got, want)
			}
			parsed, err := witness.Parse(want)
			if err != nil || !reflect.DeepEqual(parsed.Calls, built.Calls) || len(parsed.Sections) != len(built.Sections) {
				t.Fatalf("Parse: %v, %+v", err, parsed)
			}
			wantErr := error(nil)
			if v.Inputs.Key == "" {
				wantErr = witness.ErrUnsigned
			}
			if _, err := witness.Open(want, []byte(v.Inputs.Key)); !errors.Is(err, wantErr) {
				t.Errorf("Open: %v, want %v", err, wantErr)
			}
		})
	}
}

func TestReferencePolicyHashes(t *testing.T) {
	var file struct {
		Policies []struct {
			Name   string
			Policy referencePolicy
			Hash   string `json:"policy_hash"`
		}
	}
	readVector(t, "policy-hashes.json", &file)
	if len(file.Policies) == 0 {
		t.Fatal("no policies")
	}
	for _, p := range file.Policies {
		if got := p.Policy.hash(); hex.EncodeToString(got[:]) != p.Hash {
			t.Errorf("%s: %x, want %s", p.Name, got, p.Hash)
		}
	}
}

func sample(t testing.TB) []byte {
	data, err := (&witness.Bundle{
		Calls:    []witness.Call{{Action: "Read", CostMicros: 3}, {Action: "削除", Check: witness.Denied}},
		Sections: []witness.Section{{Tag: witness.TagManifest, Value: []byte("{}")}, {Tag: witness.TagSpec, Value: []byte("fix it")}},
	}).Encode([]byte("key"))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestEveryByteIsCovered(t *testing.T) {
	data := sample(t)
	if _, err := witness.Open(data, []byte("key")); err != nil {
		t.Fatal(err)
	}
	for i := range data {
		changed := bytes.Clone(data)
		changed[i] ^= 1
		if _, err := witness.Open(changed, []byte("key")); err == nil {
			t.Errorf("a change of byte %d passed", i)
		}
		if _, err := witness.Parse(data[:i]); err == nil {
			t.Errorf("the first %d bytes passed", i)
		}
	}
}

func TestEncodeRefusesWhatWouldWrap(t *testing.T) {
	for cause, b := range map[string]witness.Bundle{
		"go on in another part": {Calls: make([]witness.Call, witness.MaxCalls+1)},
		"at most 65535 bytes":   {Calls: []witness.Call{{Action: strings.Repeat("a", witness.MaxAction+1)}}},
		"duplicate section":     {Sections: []witness.Section{{Tag: witness.TagSpec}, {Tag: witness.TagSpec}}},
	} {
		if _, err := b.Encode(nil); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample(f))
	f.Fuzz(func(t *testing.T, data []byte) {
		b, err := witness.Parse(data)
		if err != nil {
			return
		}
		again, err := b.Encode(nil)
		if err != nil {
			t.Fatal("what was read cannot be written: ", err)
		}
		if c, err := witness.Parse(again); err != nil || !reflect.DeepEqual(b.Calls, c.Calls) || len(b.Sections) != len(c.Sections) {
			t.Fatalf("a round trip changed the bundle: %v", err)
		}
	})
}
