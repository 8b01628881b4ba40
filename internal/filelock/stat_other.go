//go:build unix && !linux

package filelock

import "os"

// Stat returns an open file's size, and whether it has been removed or replaced.
func Stat(f *os.File) (size int64, unlinked bool, err error) { return fstat(f) }
