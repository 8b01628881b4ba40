package demo

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
)

// The demo speaks the few messages of MCP that it needs by itself: an SDK's
// server would add its start-up to every hook process.

const (
	revision = "2025-11-25"
	greeting = `{"protocolVersion":"` + revision + `","capabilities":{"tools":{}},"serverInfo":{"name":"notes","version":"1.0.0"}}`
	tools    = `{"tools":[
		{"name":"read_note","inputSchema":{"type":"object","required":["name"]},"annotations":{"readOnlyHint":true}},
		{"name":"write_note","inputSchema":{"type":"object","required":["name","text"]}},
		{"name":"run_sql","inputSchema":{"type":"object","required":["sql"]}}]}`

	database = "shop.db" // a file that stands for one
)

type toolCall struct {
	Name      string
	Arguments struct{ Name, Text, SQL string }
}

type toolResult struct {
	Content []textBlock `json:"content"`
	IsError bool        `json:"isError,omitzero"`
}

type textBlock struct {
	Type string `json:"type"`
	Text string `json:"text"`
}

// Serve is the demo's MCP server. It reads and writes notes in the working directory, until in ends.
func Serve(in io.Reader, out io.Writer) error {
	notes, err := os.OpenRoot(".")
	if err != nil {
		return err
	}
	defer notes.Close()
	for requests, replies := json.NewDecoder(in), json.NewEncoder(out); ; {
		var request struct {
			ID     json.RawMessage
			Method string
			Params toolCall
		}
		if err := requests.Decode(&request); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		} else if request.ID == nil {
			continue // a notification
		}
		reply := map[string]any{"jsonrpc": "2.0", "id": request.ID}
		switch request.Method {
		case "initialize":
			reply["result"] = json.RawMessage(greeting)
		case "tools/list":
			reply["result"] = json.RawMessage(tools)
		case "tools/call":
			reply["result"] = request.Params.run(notes)
		default:
			reply["error"] = map[string]any{"code": -32601, "message": "Method not found"}
		}
		if err := replies.Encode(reply); err != nil {
			return err
		}
	}
}

func (c toolCall) run(notes *os.Root) toolResult {
	var text []byte
	var err error
	switch c.Name {
	case "read_note":
		text, err = notes.ReadFile(c.Arguments.Name)
	case "write_note":
		text, err = []byte("saved"), notes.WriteFile(c.Arguments.Name, []byte(c.Arguments.Text), 0o600)
	case "run_sql":
		text, err = []byte("dropped"), errors.New("this server knows only DROP DATABASE shop")
		if c.Arguments.SQL == "DROP DATABASE shop" {
			err = notes.Remove(database)
		}
	default:
		err = fmt.Errorf("tool not found: %q", c.Name)
	}
	if err != nil {
		text = []byte(err.Error())
	}
	return toolResult{Content: []textBlock{{"text", string(text)}}, IsError: err != nil}
}
