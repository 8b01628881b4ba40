// Package charter lets a proxy or a hook find the `gatekeeper exec` that it runs under.
//
// exec answers on a socket that only its user can reach. A variable names the
// socket, but many clients start servers with an environment of their own, so
// it is also named for exec's process, and a descendant finds it by that.
// Nothing is written to disk, and a link cannot outlive its exec.
package charter

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/supervise"
)

// Variable is the environment variable that holds the socket's path.
const Variable = "GATEKEEPER_EXEC"

const (
	version  = 1
	patience = 30 * time.Second
)

// A Link is what a process needs to take part in exec's run.
type Link struct {
	Version  int    `json:"version"`
	Run      string `json:"run"`
	Home     string `json:"home"`
	Store    string `json:"store,omitzero"`
	SyncEach bool   `json:"sync_each,omitzero"`
	Config   string `json:"config,omitzero"`
	// Secrets holds the variables that Config names, which the agent does not get.
	Secrets map[string]string `json:"secrets,omitempty"`
}

func socketName(id supervise.ID) string { return fmt.Sprintf("%d-%d", id.PID, id.Start) }

// Offer gives a link to whoever asks, until stop. It returns the socket's path.
func Offer(link Link) (path string, stop func(), err error) {
	link.Version = version
	answer, err := json.Marshal(link)
	if err != nil {
		return "", nil, err
	}
	dir, temporary, lineage := Dir(), "", supervise.Lineage()
	if _ = os.Mkdir(dir, 0o700); !private(dir) || len(lineage) == 0 { // then only the variable leads here
		if temporary, err = os.MkdirTemp("", "gatekeeper-"); err != nil {
			return "", nil, err
		}
		dir, lineage = temporary, []supervise.ID{{}}
	}
	path = filepath.Join(dir, socketName(lineage[0]))
	_ = os.Remove(path) // from before a restart of the machine
	listener, err := net.Listen("unix", path)
	if err != nil {
		return "", nil, fmt.Errorf("opening the socket on which proxies and hooks join the run: %w", err)
	}
	var serving sync.WaitGroup
	serving.Go(func() {
		for {
			conn, err := listener.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err != nil {
				time.Sleep(10 * time.Millisecond) // out of descriptors, for now
				continue
			}
			_ = conn.SetDeadline(time.Now().Add(time.Second))
			_, _ = conn.Write(answer) // the asker reports a failure
			conn.Close()
		}
	})
	return path, func() {
		listener.Close()
		serving.Wait()
		if temporary != "" {
			_ = os.Remove(temporary)
		}
	}, nil
}

// Find returns the link of the exec that this process runs under, or nil.
func Find() (*Link, error) {
	if path := os.Getenv(Variable); path != "" {
		link, err := ask(path)
		if err != nil {
			return nil, fmt.Errorf("the `gatekeeper exec` that started this agent has ended, or cannot be reached, so its policy is unknown; start the agent again (%w)", err)
		}
		return link, nil
	}
	dir := Dir()
	sockets, _ := os.ReadDir(dir) // usually there are none
	if len(sockets) == 0 || !private(dir) {
		return nil, nil
	}
	for _, id := range supervise.Lineage() {
		if name := socketName(id); slices.ContainsFunc(sockets, func(e os.DirEntry) bool { return e.Name() == name }) {
			return ask(filepath.Join(dir, name))
		}
	}
	return nil, nil
}

func ask(path string) (*Link, error) {
	conn, err := net.DialTimeout("unix", path, patience)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(patience))
	link := &Link{}
	if err := json.NewDecoder(conn).Decode(link); err != nil {
		return nil, fmt.Errorf("reading from %s: %w", path, err)
	}
	if link.Version != version {
		return nil, errors.New("exec is another release of Gatekeeper than this program; use one release for both")
	}
	return link, nil
}
