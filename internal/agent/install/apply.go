package install

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
)

// Apply makes all of some changes, or none.
func (in Installer) Apply(changes []*Change) error {
	changes = slices.DeleteFunc(slices.Clone(changes), func(c *Change) bool { return !c.Changes() })
	for i, c := range changes {
		if err := in.write(c); err != nil {
			for _, done := range changes[:i] {
				err = errors.Join(err, replace(done.File.Path, done.File.raw))
			}
			return err
		}
	}
	var errs []error
	for _, c := range changes {
		if c.after == nil && c.receipt.Folder {
			_ = os.Remove(filepath.Dir(c.File.Path)) // unless something else is in it by now
		}
		if c.after == nil && c.receipt.Parent {
			_ = os.Remove(filepath.Dir(filepath.Dir(c.File.Path))) // the same
		}
		if c.receipt.V == 0 {
			errs = append(errs, in.Receipts.Delete(receiptName(c.File.Path)))
		}
	}
	return errors.Join(errs...)
}

func (in Installer) write(c *Change) error {
	now, err := os.ReadFile(c.File.Path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	} else if !bytes.Equal(now, c.File.raw) {
		return fmt.Errorf("%s has just been changed by another program; try again", c.File.Path)
	}
	if c.private {
		if err := os.MkdirAll(filepath.Dir(c.File.Path), 0o700); err != nil {
			return err
		}
	}
	if c.receipt.V != 0 {
		data, err := json.Marshal(c.receipt)
		if err == nil {
			err = in.Receipts.Put(receiptName(c.File.Path), data)
		}
		if err != nil {
			return fmt.Errorf("keeping a copy of %s: %w", c.File.Path, err)
		}
	}
	return replace(c.File.Path, c.after)
}

// Diff returns the lines that show a change, with no secret in them.
func (in Installer) Diff(c *Change) (lines []string) {
	for _, line := range diff(in.texts(c)) {
		lines = append(lines, secrets.Mask(strings.ReplaceAll(line, "\t", "    ")))
	}
	return lines
}

// texts returns the file before and after, for showing. What its servers have in their environments and headers is hidden.
func (in Installer) texts(c *Change) (before, after string) {
	var hide []string
	for _, s := range c.File.doc.servers(path{in.Client.Key}) {
		values := []any{}
		if MayHoldSecret(s.URL) {
			values = append(values, s.URL)
		}
		for _, key := range []string{"env", "headers", "http_headers"} {
			for _, value := range as[map[string]any](s.members[key]) {
				values = append(values, value)
			}
		}
		for _, value := range values {
			if text := as[string](value); text != "" && !strings.Contains(text, "${") {
				hide = append(hide, quote(text), `"(hidden)"`, "'"+text+"'", "'(hidden)'")
			}
		}
	}
	if c.File.Exists {
		before = c.File.doc.text
	}
	r := strings.NewReplacer(append(hide, "\r\n", "\n", "\r", "\n")...)
	return r.Replace(before), r.Replace(c.text)
}
