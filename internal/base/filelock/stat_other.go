//go:build unix && !linux

package filelock

// Size returns the file's size, and whether it has been removed or replaced.
func (f *File) Size() (size int64, unlinked bool, err error) { return f.fstat() }
