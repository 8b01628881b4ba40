package task

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
)

// A signalled is why a context ended, if a signal did it.
type signalled syscall.Signal

func (s signalled) Error() string { return "interrupted (" + syscall.Signal(s).String() + ")" }

func (s signalled) exitCode() int { return exitSignal + int(s) }

// Interrupted reports whether a signal ended a context of [UntilSignal], and the exit code that says so.
func Interrupted(ctx context.Context) (exitCode int, ok bool) {
	sig, ok := errors.AsType[signalled](context.Cause(ctx))
	return sig.exitCode(), ok
}

// UntilSignal returns a context that a signal ends. Further signals are
// swallowed, so that the run is still sealed. While agentHasKeys is set, Ctrl-C
// and Ctrl-\ are for the agent alone, which gets them from the terminal.
func UntilSignal(parent context.Context) (ctx context.Context, agentHasKeys *atomic.Bool, stop func()) {
	ctx, cancel := context.WithCancelCause(parent)
	agentHasKeys = &atomic.Bool{}
	signals := make(chan os.Signal, 8)
	for _, sig := range []os.Signal{os.Interrupt, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE} {
		if !signal.Ignored(sig) { // as under nohup
			signal.Notify(signals, sig)
		}
	}
	go func() {
		for sig := range signals {
			typed := sig == os.Interrupt || sig == syscall.SIGQUIT
			if number, ok := sig.(syscall.Signal); ok && sig != syscall.SIGPIPE && (!typed || !agentHasKeys.Load()) {
				cancel(signalled(number))
			}
		}
	}()
	return ctx, agentHasKeys, func() { signal.Stop(signals); close(signals); cancel(nil) }
}
