// Package atomicfile writes a file whole or not at all. The file is for its
// owner alone, and is synced with its folder, which must exist.
package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// Replace writes data in place of whatever is at path. A link there is replaced, not followed.
func Replace(path string, data []byte) error { return write(path, data, (*Draft).Replace) }

// Create writes data to a new file. If path exists, the error is [fs.ErrExist].
func Create(path string, data []byte) error { return write(path, data, (*Draft).Create) }

func write(path string, data []byte, publish func(*Draft) error) error {
	d, err := New(path)
	if err != nil {
		return err
	}
	defer d.Discard()
	if _, err := d.Write(data); err != nil {
		return err
	}
	return publish(d)
}

// A Draft is a hidden file beside a path, which takes that name once it is complete.
type Draft struct {
	temp *os.File
	path string
}

// New starts a draft. Defer [Draft.Discard].
func New(path string) (*Draft, error) {
	d := &Draft{path: path}
	temp, err := os.CreateTemp(filepath.Dir(path), ".gatekeeper-*")
	if d.temp = temp; err != nil {
		return nil, d.named(err)
	}
	return d, nil
}

// named makes an error speak of the file that was asked for, and not of the draft.
func (d *Draft) named(err error) error {
	if err == nil {
		return nil
	} else if cause := errors.Unwrap(err); cause != nil {
		err = cause
	}
	return &fs.PathError{Op: "write", Path: d.path, Err: err}
}

func (d *Draft) Write(p []byte) (int, error) {
	n, err := d.temp.Write(p)
	return n, d.named(err)
}

// Inherit gives the draft another file's permissions, and its owner as far as the system allows.
func (d *Draft) Inherit(info fs.FileInfo) error {
	chown(d.temp, info)
	return d.named(d.temp.Chmod(info.Mode().Perm()))
}

// Replace puts the draft in place of whatever is at its path.
func (d *Draft) Replace() error { return d.publish(os.Rename) }

// Create gives the draft its path. If that exists, the error is [fs.ErrExist].
func (d *Draft) Create() error {
	return d.publish(func(temp, path string) error {
		err := os.Link(temp, path)
		if errors.Is(err, errors.ErrUnsupported) || errors.Is(err, fs.ErrPermission) {
			return claim(temp, path)
		}
		return err
	})
}

// claim serves file systems without hard links, such as exFAT. There the file is empty for a moment.
func claim(temp, path string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	f.Close()
	if err = os.Rename(temp, path); err != nil {
		_ = os.Remove(path) // the first error says more
	}
	return err
}

func (d *Draft) publish(name func(temp, path string) error) error {
	err := d.temp.Sync()
	if err == nil {
		err = d.temp.Close()
	}
	if err == nil {
		err = name(d.temp.Name(), d.path)
	}
	if err != nil {
		return d.named(err)
	}
	SyncFolder(filepath.Dir(d.path))
	return nil
}

// SyncFolder makes the new names in a folder durable, where the system can.
func SyncFolder(path string) {
	if folder, err := os.Open(path); err == nil {
		_, _ = folder.Sync(), folder.Close() // Windows cannot, and need not
	}
}

// Discard removes the draft. A file that it has become stays.
func (d *Draft) Discard() { _, _ = d.temp.Close(), os.Remove(d.temp.Name()) }
