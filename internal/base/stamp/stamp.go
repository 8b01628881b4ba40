// Package stamp tells from a folder's status, as git does, that the names in it are as before.
package stamp

import (
	"io/fs"
	"reflect"
	"time"
)

const coarsestClock = 3 * time.Second // of any file system

// A Stamp is all that the system says of a folder: its identity, its times and its mode.
type Stamp struct{ status any }

// Of returns a folder's stamp. Take it before looking into the folder. If that has only
// just changed, the stamp never holds, as a further change might leave its times the same.
func Of(info fs.FileInfo) Stamp {
	if time.Since(info.ModTime()) <= coarsestClock {
		return Stamp{}
	}
	return Stamp{reflect.ValueOf(info.Sys()).Elem().Interface()} // each system's own struct
}

// Holds reports whether the folder is unchanged, given its stamp now.
func (s Stamp) Holds(now Stamp) bool { return s.status != nil && s == now }
