package claude

import (
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce"
)

func TestOnlyBase64GoesUnmasked(t *testing.T) {
	for _, c := range []struct {
		tool, response string
		masked         bool
	}{
		{"Read", `{"type":"image","file":{"base64":"AAAA"}}`, false},
		{"Bash", `{"isImage":true,"stdout":"data:image/png;base64,AAA=\n"}`, false},
		{"Bash", `{"isImage":true,"stdout":"data:image/png;base64,AAAA\nkey=secret"}`, true},
		{"Bash", `{"isImage":true,"stdout":"data:image/png;base64,AAAA","stderr":"secret"}`, true},
		{"WebFetch", `{"type":"image","result":"secret"}`, true},
	} {
		in := &input{Name: postTool, Tool: c.tool, Response: []byte(c.response)}
		if body, _ := in.adapt(enforce.Delivery{Body: []byte(`"masked"`)}); (body != nil) != c.masked {
			t.Errorf("%s %s: got %q", c.tool, c.response, body)
		}
	}
}

func TestAWithheldOutputIsTheSameEachTime(t *testing.T) {
	in := &input{Name: postTool, Tool: "Other", Response: []byte(`{"d":"same","c":"same","a":"same","b":"same"}`)}
	for range 20 {
		if body, _ := in.withheld("no"); string(body) != `{"a":"no","b":"","c":"","d":""}` {
			t.Fatalf("got %s", body)
		}
	}
}
