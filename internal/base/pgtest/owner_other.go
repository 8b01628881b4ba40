//go:build !unix

package pgtest

import (
	"errors"
	"syscall"
)

func handOver(string) (*syscall.SysProcAttr, error) {
	return nil, errors.New("the tests on PostgreSQL stop it with signals, which need Unix")
}
