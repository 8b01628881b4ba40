//go:build !linux && !darwin

package filestore

import (
	"os"
	"path/filepath"
)

// stat returns the size of a file below dir, or 0, and when it was last modified.
func stat(dir *os.File, name string) (size, changed int64) {
	info, err := os.Stat(filepath.Join(dir.Name(), name))
	if err != nil {
		return 0, 0
	}
	return info.Size(), info.ModTime().UnixNano()
}
