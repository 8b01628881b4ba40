//go:build !linux

package sandbox

import (
	"context"
	"errors"
	"os/exec"
)

var errOtherSystem = errors.New("the sandbox needs Linux; run this in a Linux virtual machine or WSL 2, or leave the sandbox out")

// A Box is one command's sandbox. There is none on this system.
type Box struct {
	Ways
	// Withheld names the secret variables that the command does not get.
	Withheld []string
}

// Check returns why no sandbox can be made here.
func Check() error { return errOtherSystem }

// Prepare refuses.
func Prepare(Bounds, *exec.Cmd) (*Box, error) { return nil, errOtherSystem }

// Connect refuses.
func (*Box) Connect(int) error { return errOtherSystem }

// InForce returns no bounds.
func (*Box) InForce() (Bounds, string) { return Bounds{}, "" }

// Release refuses.
func (*Box) Release() error { return errOtherSystem }

// Watch refuses.
func (*Box) Watch(context.Context) error { return errOtherSystem }

// Close does nothing.
func (*Box) Close() error { return nil }

// Output refuses.
func (*Box) Output(*exec.Cmd) ([]byte, error) { return nil, errOtherSystem }

// SkipHidden refuses.
func (*Box) SkipHidden() error { return errOtherSystem }
