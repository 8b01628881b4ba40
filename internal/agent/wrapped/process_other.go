//go:build !linux && !darwin

package wrapped

// process knows no process here, so a hook that a shell has started finds no proxy, and judges the call too.
func process(int) (name string, parent int) { return "", 0 }
