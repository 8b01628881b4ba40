package enforce

import "testing"

func TestRulesSeeEveryStringOfAMessageAsContent(t *testing.T) {
	for object, want := range map[string]string{
		`{"n":1}`:                            `{"n":1}`,
		`{"a":"x", "b":{"c":["y"]}}`:         `{"a":"x","b":{"c":["y"]},"content":[{"type":"text","text":"x\ny"}]}`,
		`{"content":[ ],"a":"x"}`:            `{"a":"x","content":[{"type":"text","text":"x"}]}`,
		`{"content":null,"a":"x"}`:           `{"a":"x","content":[{"type":"text","text":"x"}]}`,
		`{"content":{"k":"y"},"a":"x"}`:      `{"a":"x","content":[{"type":"text","text":"y\nx"},{"k":"y"}]}`,
		`{"content":[{"text":"y"}],"a":"x"}`: `{"a":"x","content":[{"text":"y"},{"type":"text","text":"y\nx"}]}`,
	} {
		if got := string(asResult([]byte(object))); got != want {
			t.Errorf("%s: got %s, want %s", object, got, want)
		}
	}
}
