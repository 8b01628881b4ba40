//go:build !linux

package supervise

import "syscall"

// Only Linux can tie a process to its parent, or adopt orphans.

func dieWithParent(*syscall.SysProcAttr) {}

func adoptOrphans() (release func()) { return func() {} }

func (c *Command) reapOrphans() (stop func()) { return func() {} }
