package proxy

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
)

// Whatever passes must be, to a server on encoding/json that reads lines, the call that we judged.
func FuzzJudgedIsWhatRuns(f *testing.F) {
	for _, seed := range []string{
		`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"a","arguments":{"b":[1,"\ud800"]}}}`,
		`{"params":{"n\u0061me":"\u0061","_meta":{}},"method":"tools\/call","id":"1","jsonrpc":"2.0"}`,
		`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"a","NAME":"b","argumentſ":{}}}`,
		`{"jsonrpc":"2.0","id":1,"method":"ping","Method":"tools/call","paramſ":{"name":"a"}}`,
		"\ufeff[{\"jsonrpc\":\"2.0\",\"id\":1,\r\n\"method\":\"resources/read\",\"params\":{\"uri\":\"a\"}}, {\"jsonrpc\":\"2.0\",\"id\":1,\"result\":{}}]",
	} {
		f.Add([]byte(seed))
	}
	p := &core{Options: Options{MaxDepth: 256}}
	f.Fuzz(func(t *testing.T, data []byte) {
		parcel, why := p.scanner(true).unpack(data, nil)
		if why != nil {
			return
		}
		for _, m := range append(parcel.batch, parcel.message) {
			if m != nil {
				compareWithServer(t, m)
			}
		}
	})
}

func compareWithServer(t *testing.T, m *wire.Message) {
	var forwarded bytes.Buffer
	if err := wire.NewLineWriter(&forwarded).WriteLine(m.Raw); err != nil || bytes.IndexAny(forwarded.Bytes(), "\r\n") != forwarded.Len()-1 {
		t.Fatalf("%q is not one line: %v", &forwarded, err)
	}
	var request struct {
		Method string
		Params json.RawMessage
	}
	if err := json.Unmarshal(forwarded.Bytes(), &request); err != nil || request.Method != m.Method {
		t.Fatalf("we read the method %q, and the server %q: %v", m.Method, request.Method, err)
	}
	if !isCall(m.Method) {
		return
	}
	var params struct{ Name, URI, Arguments json.RawMessage }
	if err := json.Unmarshal(request.Params, &params); err != nil {
		t.Fatal(err)
	}
	theirs, judged := params.Name, m.Arguments
	if m.Method == methodResource {
		theirs = params.URI
	}
	var name string
	if err := json.Unmarshal(theirs, &name); err != nil || name != subject(m) {
		t.Fatalf("we judged %q, and the server runs %q: %v", subject(m), name, err)
	}
	if m.Method != methodTool {
		judged = wire.Member(argsOf(m), "arguments")
	}
	if !bytes.Equal(wire.Blank(wire.Blank(judged, '\r'), '\n'), params.Arguments) {
		t.Fatalf("we judged the arguments %s, and the server gets %s", judged, params.Arguments)
	}
}
