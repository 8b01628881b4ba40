package install

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// An Installer works out changes to a client's files, and applies them.
type Installer struct {
	Client         Client
	Scope, Project string
	Receipts       recorder.Files
	Program        string   // how the client is to start Gatekeeper
	Policy         []string // flags for it
	// Vet returns why a server on HTTP must be left as it is, or nil.
	Vet func(Server) error
	// Variables are those that the config names, and Database is set if its store is one.
	Variables []string
	Database  bool

	home      string // the state folder
	hooksFile string // or empty
	saves     bool   // the commands name a file of saved variables
	direct    bool   // hooks are written for Windows
}

// A Change is what is to become of a file.
type Change struct {
	File    *File
	Servers []string // that it wraps or unwraps
	Notes   []string // what it leaves as it is, and why

	after   []byte // nil for no file
	text    string
	private bool    // its folder is for the user alone
	receipt receipt // the zero receipt for none
	// shared is set if another installation stays in the file, and so does its receipt.
	// untouched is then set if only install has written to the file since that was made.
	shared, untouched bool
}

// Changes reports whether there is anything to write.
func (c *Change) Changes() bool {
	return c.File.Exists == (c.after == nil) || !bytes.Equal(c.File.raw, c.after)
}

// A job names the parts of a file that an installation owns. One file may also hold another
// installation's: servers beside hooks of another scope, or the trust records of other projects.
type job struct {
	name           string
	hooks, servers bool
	trust          string // the file of hooks whose records it holds, or ""
}

// Undo returns the change that takes out of a file the hooks and the servers that install put in.
func (in Installer) Undo(name string) (*Change, error) {
	c, _, _, err := in.undo(job{name: name, hooks: true, servers: true})
	return c, err
}

func (in Installer) undo(j job) (*Change, *document, receipt, error) {
	f, err := Open(j.name)
	if err != nil {
		return nil, nil, receipt{}, err
	}
	c, r := &Change{File: f}, readReceipt(in.Receipts, j.name)
	original, _, err := decode(j.name, r.Original)
	if err != nil {
		return nil, nil, r, fmt.Errorf("%s in the state folder is damaged; remove it: %w", receiptName(j.name), err)
	}
	doc := f.doc.clone()
	if err := in.takeOut(j, c, doc, original); err != nil {
		return nil, nil, r, fmt.Errorf("%s: %w", j.name, err)
	}
	switch untouched := r.Installed == recorder.Commit(f.raw).SHA256; {
	case !f.Exists:
		r = receipt{}
	case doc.installed(in.Client):
		c.shared, c.untouched, c.receipt = true, untouched, r
		return c, doc, r, c.become(doc)
	case doc.text == f.doc.text:
		c.after, c.text, r = append([]byte{}, f.raw...), doc.text, receipt{}
	case untouched || r.V != 0 && doc.text == original.text:
		if doc = original; !r.Created {
			c.after, c.text = append([]byte{}, r.Original...), doc.text
		}
	case doc.script:
	default:
		err = c.become(doc)
	}
	c.receipt.Folder, c.receipt.Parent = r.Folder, r.Parent
	return c, doc, r, err
}

func (in Installer) takeOut(j job, c *Change, doc, original *document) error {
	if j.hooks {
		doc.removeHooks(in.Client, original)
	}
	if j.trust != "" {
		doc.removeTrust(j.trust)
	}
	for _, s := range doc.servers(path{in.Client.Key}) {
		switch {
		case !j.servers:
		case s.marker() >= 0:
			doc.unwrap(s, original)
			if doc.err != nil {
				return fmt.Errorf("cannot unwrap the server %s, as it has been edited (%w); undo that edit, or restore its entry by hand", s.Name, doc.err)
			}
			c.Servers = append(c.Servers, s.Name)
		case s.Wrapped():
			c.Notes = append(c.Notes, fmt.Sprintf("%s stays as it is: it was wrapped by hand.", s.Name))
		}
	}
	return doc.err
}

// installed reports whether anything that install writes is in the document.
func (d *document) installed(c Client) bool {
	return slices.ContainsFunc(d.hooks(c), Hook.installed) || d.toml && strings.Contains(d.text, trustComment) ||
		slices.ContainsFunc(d.servers(path{c.Key}), func(s Server) bool { return s.marker() >= 0 })
}

func (c *Change) become(doc *document) (err error) {
	c.text = doc.text
	c.after, err = c.File.encoding.NewEncoder().Bytes([]byte(doc.text))
	if c.untouched {
		c.receipt.Installed = recorder.Commit(c.after).SHA256
	}
	return err
}

// redo returns the change that replaces what install put in a file by what edit does.
func (in Installer) redo(j job, edit func(c *Change, doc *document, wrapped []string)) (*Change, error) {
	name := j.name
	c, doc, old, err := in.undo(j)
	if err != nil {
		return nil, err
	}
	base, wrapped, original := doc.text, c.Servers, c.after
	c.Servers = nil
	edit(c, doc, wrapped)
	if doc.err != nil {
		return nil, fmt.Errorf("%s: %w", name, doc.err)
	} else if doc.text == base {
		return c, nil
	}
	if err = c.become(doc); c.shared {
		return c, err
	}
	_, missing := os.Stat(filepath.Dir(name))
	_, noParent := os.Stat(filepath.Dir(filepath.Dir(name)))
	c.receipt = receipt{
		V: receiptVersion, Path: name, Created: original == nil, Folder: old.Folder || missing != nil, Parent: old.Parent || noParent != nil,
		Original: original, Installed: recorder.Commit(c.after).SHA256,
	}
	return c, err
}

// Hooks returns the change that gives the client's settings the hooks.
func (in Installer) Hooks(name string) (*Change, error) {
	return in.do(job{name: name, hooks: true}, nil)
}

// Wrap returns the change that puts Gatekeeper in front of a file's servers.
func (in Installer) Wrap(name string) (*Change, error) {
	return in.do(job{name: name, servers: true}, nil)
}

// do returns the change that installs a job's parts. hooks is the change that its trust records are for.
func (in Installer) do(j job, hooks *Change) (*Change, error) {
	return in.redo(j, func(c *Change, doc *document, wrapped []string) {
		if j.servers {
			in.withSaved(j.name == in.Client.Servers.User).wrapAll(c, doc, wrapped)
		}
		if j.trust != "" {
			doc.addTrust(in.Client, hooks)
		}
		if !j.hooks {
			return
		}
		if kept := doc.addHooks(in.Client, in.Program, in.withSaved(j.name == in.Client.Servers.User || in.hooksAreUsers()).Policy, in.direct); len(kept) > 0 {
			c.Notes = append(c.Notes, "These hooks stay as they are, as they were written by hand: "+strings.Join(kept, ", ")+".")
		}
	})
}

func (in Installer) wrapAll(c *Change, doc *document, wrapped []string) {
	for _, s := range doc.servers(path{in.Client.Key}) {
		if s.Wrapped() {
			continue
		}
		err, before := s.obstacle(), doc.text
		if err == nil {
			_, err = weakened(in.Project, c.File.Path, s)
		}
		if err == nil && s.ruleName() != s.Name && doc.get(path{in.Client.Key, s.ruleName()}) != nil {
			err = fmt.Errorf("rules would know it as %s, which is another server; rename one", s.ruleName())
		}
		// One that was wrapped stays so, even if it cannot be reached today.
		if err == nil && s.URL != "" && !slices.Contains(wrapped, s.Name) {
			err = in.Vet(s)
		}
		if err == nil {
			doc.wrap(s, in.Program, in.flagsFor(s))
			err = doc.err
		}
		if err != nil {
			doc.reset(before)
			c.Notes = append(c.Notes, fmt.Sprintf("%s is not wrapped: %v.", s.Name, err))
			continue
		}
		c.Servers = append(c.Servers, s.Name)
		if s.ruleName() != s.Name {
			c.Notes = append(c.Notes, fmt.Sprintf("Rules and records know %s as %s.", s.Name, s.ruleName()))
		}
	}
}

func (in Installer) flagsFor(s Server) []string {
	if names := in.toList(s); len(names) > 0 {
		return append(slices.Clone(in.Policy), OwnEnvFlag, strings.Join(names, ","))
	}
	return in.Policy
}
