//go:build linux

// Offline runs an agent against a scripted model, in a new network namespace
// that has only loopback:
//
//	offline CALLS_JSON RESULTS_FILE AGENT ARGS...
//
// The model makes the calls, one a turn, and what it is told of each is written
// to RESULTS_FILE, and all that it is sent to RESULTS_FILE.sent.
// The client gets this program's environment and standard streams. The model
// is at http://127.0.0.1:7430, and speaks the APIs of Anthropic, OpenAI and Gemini.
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
	listener, err := net.Listen("tcp", "127.0.0.1:7430")
	if err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	mux.Handle("POST /v1/messages", m.speaking(anthropic{}))
	mux.Handle("POST /v1/responses", m.speaking(responses{}))
	mux.Handle("POST /v1/chat/completions", m.speaking(chat{}))
	mux.Handle("POST /v1beta/models/", m.speaking(gemini{}))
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
