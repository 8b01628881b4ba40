package yamlfile

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

type sample struct {
	Mode  string            `yaml:"mode"`
	Limit *int              `yaml:"max_calls"`
	Deny  []string          `yaml:"deny"`
	Names map[string]string `yaml:"names"`
	Raw   json.RawMessage   `yaml:"raw"`
}

func read(t *testing.T, text string) (s sample, err error) {
	path := filepath.Join(t.TempDir(), "f.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err = Read(path, &s)
	return s, err
}

func TestValues(t *testing.T) {
	for text, want := range map[string]sample{
		`deny: [a:b, C:\x, --a=b:c:d, e:1, "f"]`:                       {Deny: []string{"a:b", `C:\x`, "--a=b:c:d", "e:1", "f"}},
		`raw: [h:80, {"a":1}, {b: c}, d: e, z]`:                        {Raw: []byte(`["h:80",{"a":1},{"b":"c"},{"d":"e"},"z"]`)},
		"Mode: own\n<<: [{mode: a, deny: a}, {deny: b, max_calls: 1}]": {Mode: "own", Deny: []string{"a"}, Limit: new(1)},
		"names: &n {a: x, b: x}\nraw: {a: y, <<: *n}":                  {Names: map[string]string{"a": "x", "b": "x"}, Raw: []byte(`{"a":"y","b":"x"}`)},
		"# nothing\n":                                           {},
		"deny:\n#  - a\nnames:\n":                               {},
		"---\nMODE: 1.10\nMax-Calls: 1_000\n":                   {Mode: "1.10", Limit: new(1000)},
		"mode: &m no\ndeny: *m\n":                               {Mode: "no", Deny: []string{"no"}},
		"names: {Key: a, key: '“b”'}":                           {Names: map[string]string{"Key": "a", "key": "“b”"}},
		`raw: {n: 9007199254740993, l: [true, null, "1", 0x1]}`: {Raw: []byte(`{"n":9007199254740993,"l":[true,null,"1","0x1"]}`)},
	} {
		if got, err := read(t, text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: %+v, %v", text, got, err)
		}
	}
}

func TestErrors(t *testing.T) {
	for text, want := range map[string]string{
		"deny: [a]\nmode:\n":          "f.yaml:2: mode has no value",
		"deny: [“delete_*”]":          "f.yaml:1: deny.0 starts with a curly quote",
		"names:\n\ta: b\n":            "indent with spaces",
		"```yaml\nmode: a\n```":       "remove the Markdown fence",
		"mode:\u00a0a\ndeny: b\n":     "no-break space",
		"mode: a\n---\ndeny: b\n":     "f.yaml:3: a second YAML document",
		"deny: [*_file]":              "in quotes",
		"names: &loop {<<: *loop}":    "expands to more than",
		"<<: a":                       "<< takes keys with values",
		"max_calls: -1":               "not a whole number",
		"mode: [a]":                   "takes a single value",
		"raw: &loop [*loop, *loop]\n": "expands to more than",
	} {
		if _, err := read(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
