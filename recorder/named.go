package recorder

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

// Files are the small named files that a store keeps beside its journals, such
// as pins and bundles. Names are relative and use forward slashes.
type Files struct {
	backend store.Backend
	stalls  *stalls
}

// Files returns the store's named files.
func (s *Store) Files() Files { return Files{s.backend, &s.stalls} }

func checkName(name string) error {
	if !fs.ValidPath(name) || strings.ContainsAny(name, `\:`) {
		return fmt.Errorf("%q is not a valid name in the store", name)
	}
	return nil
}

// Get returns a file, or an [fs.ErrNotExist].
func (f Files) Get(name string) ([]byte, error) {
	if err := checkName(name); err != nil {
		return nil, err
	}
	return f.backend.Get(name)
}

// Put writes a file whole, or not at all.
func (f Files) Put(name string, data []byte) error {
	if err := checkName(name); err != nil {
		return err
	}
	return f.backend.Put(name, data, true)
}

// Delete removes a file, if it exists.
func (f Files) Delete(name string) error {
	if err := checkName(name); err != nil {
		return err
	}
	return f.backend.Delete(name)
}

// List returns the sorted names of the files in a folder, without the folder.
func (f Files) List(folder string) ([]string, error) {
	if err := checkName(folder); err != nil {
		return nil, err
	}
	return f.backend.List(folder)
}

// Edit replaces a file with what change returns, while other edits of it wait.
// change gets nil for a missing file, and returns nil to leave things as they are.
func (f Files) Edit(name string, change func(old []byte) ([]byte, error)) error {
	unlock, err := f.Lock(name, true)
	if err != nil {
		return err
	}
	defer unlock()
	old, err := f.Get(name)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	data, err := change(old)
	if err != nil || data == nil {
		return err
	}
	return f.Put(name, data)
}

// Lock takes a named lock among all processes of the store, which is dropped if
// this one dies. A lock that is taken is an [ErrBusy]: at once, or if wait is set,
// after 8 seconds and with the name of its holder.
func (f Files) Lock(name string, wait bool) (unlock func(), err error) {
	if !wait {
		return f.backend.Lock(name, false)
	}
	err = f.stalls.wait(lockName{"the store's", name}, func() (err error) {
		unlock, err = f.backend.Lock(name, true)
		return err
	})
	return unlock, err
}
