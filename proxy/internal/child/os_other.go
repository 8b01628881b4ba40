//go:build unix && !linux

package child

import (
	"os"
	"syscall"
)

const pollPeerClosed = 0

// Widen does nothing: only Linux can enlarge a pipe.
func Widen(*os.File) {}

func dieWithParent(*syscall.SysProcAttr) {}

func descendants(int) []int { return nil }
