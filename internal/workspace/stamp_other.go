//go:build !linux && !darwin

package workspace

import "io/fs"

func stampOf(info fs.FileInfo) stamp {
	return stamp{modified: info.ModTime().UnixNano(), changed: info.ModTime().UnixNano()}
}
