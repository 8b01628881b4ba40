//go:build !linux

package filelock

// holder returns "", as only Linux tells who has a file locked.
func (f *File) holder() string { return "" }
