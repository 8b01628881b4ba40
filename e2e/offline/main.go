//go:build linux

// Offline runs Claude Code against a scripted model, in a new network namespace
// that has only loopback:
//
//	offline CALLS_JSON RESULTS_FILE CLAUDE ARGS...
//
// The model makes the calls, one a turn, and what it is told of each is written
// to RESULTS_FILE, and all that it is sent to RESULTS_FILE.sent.
// The client gets this program's environment and standard streams.
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"unsafe"
)

// inside is this program's name once it is in the namespace.
const inside = "offline-inside"

func main() {
	runtime.LockOSThread() // Pdeathsig follows the thread
	cmd := exec.Command("/proc/self/exe", os.Args[1:]...)
	cmd.Args[0], cmd.SysProcAttr = inside, &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	if os.Args[0] == inside {
		var err error
		if cmd, err = client(os.Args[1], os.Args[2], os.Args[3:]); err != nil {
			log.Fatal(err)
		}
	}
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr.Pdeathsig = os.Stdin, os.Stdout, os.Stderr, syscall.SIGKILL
	if err := cmd.Run(); err != nil {
		log.Fatal(err)
	}
}

// client starts the model, and returns the command that talks to it.
func client(calls, results string, argv []string) (*exec.Cmd, error) {
	m := &model{file: results}
	if err := errors.Join(json.Unmarshal([]byte(calls), &m.calls), loopbackUp()); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	mux.Handle("POST /v1/messages", m)
	go func() { log.Fatal(http.Serve(listener, mux)) }()
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.SysProcAttr = &syscall.SysProcAttr{}
	cmd.Env = append(os.Environ(), "ANTHROPIC_BASE_URL=http://"+listener.Addr().String(), "ANTHROPIC_API_KEY=dummy",
		"CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC=1", "DISABLE_AUTOUPDATER=1")
	return cmd, nil
}

func loopbackUp() error {
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_DGRAM, 0)
	if err != nil {
		return err
	}
	defer syscall.Close(socket)
	request := struct {
		name  [syscall.IFNAMSIZ]byte
		flags uint16
		_     [22]byte
	}{name: [syscall.IFNAMSIZ]byte{'l', 'o'}, flags: syscall.IFF_UP}
	if _, _, errno := syscall.Syscall(syscall.SYS_IOCTL, uintptr(socket), syscall.SIOCSIFFLAGS, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return fmt.Errorf("bringing loopback up: %w", errno)
	}
	return nil
}

type object = map[string]any

type model struct {
	calls []struct {
		Name  string
		Input json.RawMessage
	}
	file string

	mu      sync.Mutex
	turns   int
	sent    []byte
	results []object // of the conversations that have ended
}

func (m *model) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var request struct {
		Model    string
		Tools    []json.RawMessage
		Messages []struct{ Content any }
	}
	if err := json.NewDecoder(r.Body).Decode(&request); err != nil {
		log.Fatal(err)
	}
	var results []object
	for _, message := range request.Messages {
		blocks, _ := message.Content.([]any)
		for _, block := range blocks {
			if block, _ := block.(object); block["type"] == "tool_result" {
				results = append(results, object{"Failed": block["is_error"] == true, "Text": fmt.Sprint(block["content"])})
			}
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.turns++
	m.sent = append(m.sent, encode(request.Messages)...)
	if err := os.WriteFile(m.file+".sent", m.sent, 0o600); err != nil {
		log.Fatal(err)
	}
	block, delta, reason := object{"type": "text", "text": ""}, object{"type": "text_delta", "text": "done"}, "end_turn"
	switch {
	case len(request.Tools) == 0: // the client's own question, such as for a title
	case len(results) < len(m.calls):
		call := m.calls[len(results)]
		block = object{"type": "tool_use", "id": fmt.Sprintf("toolu_%d_%d", os.Getpid(), m.turns), "name": call.Name, "input": object{}}
		delta, reason = object{"type": "input_json_delta", "partial_json": string(call.Input)}, "tool_use"
	default:
		m.results = append(m.results, results...)
		if err := os.WriteFile(m.file, encode(m.results), 0o600); err != nil {
			log.Fatal(err)
		}
	}
	usage := object{"input_tokens": 1, "output_tokens": 1}
	w.Header().Set("Content-Type", "text/event-stream")
	for _, event := range []object{
		{"type": "message_start", "message": object{
			"id": fmt.Sprint("msg_", m.turns), "type": "message", "role": "assistant", "model": request.Model, "content": []any{}, "usage": usage,
		}},
		{"type": "content_block_start", "index": 0, "content_block": block},
		{"type": "content_block_delta", "index": 0, "delta": delta},
		{"type": "content_block_stop", "index": 0},
		{"type": "message_delta", "delta": object{"stop_reason": reason}, "usage": usage},
		{"type": "message_stop"},
	} {
		fmt.Fprintf(w, "event: %s\ndata: %s\n\n", event["type"], encode(event))
	}
}

func encode(v any) []byte {
	data, err := json.Marshal(v)
	if err != nil {
		log.Fatal(err)
	}
	return data
}
