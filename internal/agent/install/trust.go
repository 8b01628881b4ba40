package install

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
)

const trustComment = " # gatekeeper install"

// A trustRecord says that the user has reviewed a hook.
type trustRecord struct{ key, hash string }

func (r trustRecord) path() path { return path{"hooks", "state", r.key} }

// trustIn returns the record under which a client runs a hook of a file.
func (c Client) trustIn(file string, h Hook) trustRecord {
	key, hash := c.hooks.Trust.Record(resolved(file), h.Event, h.at[2]+":"+h.at[4], h.line, h.Timeout)
	return trustRecord{key, hash}
}

// resolved follows the links in the folders of a file that may not exist yet.
func resolved(name string) string {
	dir := filepath.Dir(name)
	if target, err := filepath.EvalSymlinks(dir); err == nil {
		return filepath.Join(target, filepath.Base(name))
	} else if dir == name {
		return name
	}
	return filepath.Join(resolved(dir), filepath.Base(name))
}

// addTrust vouches for the hooks that a change installs, and for no others.
func (d *document) addTrust(c Client, hooks *Change) {
	for _, h := range parse(hooks.text, false).hooks(c) {
		switch r := c.trustIn(hooks.File.Path, h); {
		case !h.installed():
		case d.get(r.path().to("trusted_hash")) != nil: // of a hook that stood there before
			d.set(r.path().to("trusted_hash"), quote(r.hash))
		default:
			table := fmt.Sprintf("\n[hooks.state.%s]%s\ntrusted_hash = %s\n", quote(r.key), trustComment, quote(r.hash))
			d.splice(len(d.text), len(d.text), strings.ReplaceAll(table, "\n", d.eol()))
		}
	}
}

// removeTrust undoes addTrust for a file of hooks. Keys that the client has added to a record go with it.
func (d *document) removeTrust(file string) {
	key := regexp.QuoteMeta(strings.TrimSuffix(quote(resolved(file)+":"), `"`))
	table := regexp.MustCompile(`(?m)(\r?\n)?^\[hooks\.state\.` + key + `[^"]*"\]` + trustComment + `\r?\n(\w+ *=.*\n?)*`)
	for d.err == nil {
		at := table.FindAllStringIndex(d.text, -1)
		if at == nil {
			return
		}
		start, end := at[len(at)-1][0], at[len(at)-1][1]
		rest := d.text[end:]
		if start > 0 && d.text[start-1] != '\n' && rest != "" && !strings.ContainsAny(rest[:1], "\r\n") {
			d.splice(start, end, d.eol()) // the line before it keeps its end
		} else {
			d.splice(start, end, "")
		}
	}
}

// dormant returns why a client would not run Gatekeeper's hooks in a file, and the fix, or "".
func (c Client) dormant(file string) (why, fix string) {
	if c.hooks.Dormant == nil {
		return "", ""
	}
	return c.hooks.Dormant(c.place(file))
}

// distrusts reports whether a client skips the hooks in a file until the project is trusted.
func (c Client) distrusts(file string) bool {
	return c.hooks.Distrusts != nil && c.hooks.Distrusts(c.place(file))
}

// localHooks returns the file of hooks for the local scope. That is the project's, unless the client would
// skip it and not the user's. Hooks that are installed stay where they are, so that no call is judged twice.
func (c Client) localHooks() string {
	local, shared, user := c.hookFiles()
	has := func(names ...string) bool {
		files, _ := openSettings(names) // one that is broken runs no hook
		return slices.ContainsFunc(files.hooks(c), Hook.installed)
	}
	if c.hooks.Distrusts == nil || user == "" || has(local, shared) || c.distrusts(user) || !c.distrusts(local) && !has(user) {
		return local
	}
	return user
}

func (c Client) place(file string) setup.Place {
	repo := checkoutOf(c.project)
	return setup.Place{
		File: file, Project: c.project, Folders: setup.Distinct(c.project, resolved(c.project), repo.root, repo.main),
		Setting: func(name string, keys ...string) any {
			if f, err := Open(name); err == nil { // doctor names one that is broken
				return f.doc.get(keys)
			}
			return nil
		},
	}
}

// untrusted returns an event whose hook in a file the client skips for want of its record, or "".
func (c Client) untrusted(f *File) string {
	if c.hooks.Trust == nil {
		return ""
	}
	records, err := Open(c.hooks.Trust.File)
	for _, h := range f.Hooks(c) {
		r := c.trustIn(f.Path, h)
		if err != nil || records.doc.get(r.path().to("trusted_hash")) != r.hash || records.doc.get(r.path().to("enabled")) == false {
			return h.Event
		}
	}
	return ""
}
