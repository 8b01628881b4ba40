package atomicfile

import (
	"io/fs"
	"os"
)

// chown does nothing, as a new file takes the rights of its folder.
func chown(*os.File, fs.FileInfo) {}
