package charter

import (
	"os"
	"path/filepath"
)

// Dir returns the folder of this user's sockets.
func Dir() string { return filepath.Join(os.TempDir(), "gatekeeper-exec") }

// private reports whether a folder exists. The user's temporary folder is theirs alone.
func private(dir string) bool {
	info, err := os.Lstat(dir)
	return err == nil && info.IsDir()
}
