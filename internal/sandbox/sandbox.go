// Package sandbox confines a command with the system's bubblewrap. It decides
// nothing, and knows of no agent, gate or journal.
//
// [Prepare] rewrites a command so that it starts within some [Bounds]. What starts
// first in there is this program again, which this package takes over. It opens listeners on the sandbox's
// own loopback, hands them out, and becomes the command. So no helper stays inside,
// and the only ways out are the listeners that the caller chooses to serve:
//
//	box, err := Prepare(bounds, cmd)   // and Close it in the end
//	cmd.Start()
//	box.Connect(pid)                   // the bounds hold, and the listeners are here
//	box.Release()                      // the command runs
package sandbox

import (
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Bounds say what a command can reach. Paths are absolute, and need not exist.
// Whatever they do not name can be read, and not written.
type Bounds struct {
	// Project is writable, along with its repository. It may be empty.
	Project string   `json:"project,omitzero"`
	Write   []string `json:"write,omitempty"`
	// ReadOnly can be neither changed nor made, although it lies in a writable folder.
	ReadOnly []string `json:"read_only,omitempty"`
	// Parsed are those of ReadOnly that the command would not take a folder for, if they are missing.
	Parsed []string `json:"-"`
	// Expected are files that the command would fail to make, in a folder that is read-only. They get placeholders.
	Expected []string `json:"-"`
	// Loose are writable folders in which the command renames a file onto a Private one, which no mount
	// allows. So the files at their top are all private, and only the folders in them are written to.
	Loose []string `json:"-"`
	// Private has its changes kept inside. A file starts as a copy, and a folder empty.
	Private []string `json:"private,omitempty"`
	// Hidden cannot be read, unless Read names it. Own cannot be, whatever Read says.
	Hidden []string `json:"hidden,omitempty"`
	Own    []string `json:"own,omitempty"`
	Read   []string `json:"read,omitempty"`
	// Repositories are the .git entries below Project, whose hooks and config are read-only too.
	Repositories []string `json:"-"`

	Hosts Hosts `json:"hosts,omitempty"`
	// Env names the variables that are passed on although they are secret.
	Env []string `json:"env,omitempty"`
}

// Add widens and narrows b by all that other says, apart from its project.
func (b *Bounds) Add(other Bounds) {
	b.Write = append(b.Write, other.Write...)
	b.ReadOnly = append(b.ReadOnly, other.ReadOnly...)
	b.Parsed = append(b.Parsed, other.Parsed...)
	b.Expected = append(b.Expected, other.Expected...)
	b.Loose = append(b.Loose, other.Loose...)
	b.Private = append(b.Private, other.Private...)
	b.Read = append(b.Read, other.Read...)
	b.Hosts = append(b.Hosts, other.Hosts...)
	b.Env = append(b.Env, other.Env...)
}

// Ways are what leads out of a sandbox, and into it.
type Ways struct {
	// Gate gets the connections of [Dial], and Proxy those of HTTP clients.
	Gate, Proxy net.Listener
	// Ports stand in for the listed ports of our own loopback.
	Ports []Port
	// Root is the file system as it looks inside.
	Root *os.Root
}

// A Port is a listener inside, and the host outside that it stands for.
type Port struct {
	net.Listener
	Host Host
}

const (
	// marker exists only inside. Many agents start hooks and servers without their
	// variables, so it and the addresses are fixed. The ports are above the ephemeral ones.
	marker       = "/run/gatekeeper-sandbox"
	gateAddress  = "127.0.0.1:61750"
	proxyAddress = "127.0.0.1:61751"
)

// Inside reports whether this process runs in a sandbox.
func Inside() bool {
	_, err := os.Lstat(marker)
	return err == nil
}

// Within reports whether a path is one of some folders, or lies in one.
func Within(path string, dirs ...string) bool {
	return slices.ContainsFunc(dirs, func(dir string) bool {
		rest, found := strings.CutPrefix(path, strings.TrimSuffix(dir, string(filepath.Separator)))
		return found && dir != "" && (rest == "" || rest[0] == filepath.Separator)
	})
}

// In returns the paths of some names in a folder.
func In(dir string, names ...string) (paths []string) {
	for _, name := range names {
		paths = append(paths, filepath.Join(dir, name))
	}
	return paths
}
