package hook

import "runtime"

// growStack makes room for a whole decision while the stack is shallow. To grow it
// step by step, deep in the parsers, would take a twentieth of a hook's time.
//
//go:noinline
func growStack() {
	var room [24 << 10]byte
	runtime.KeepAlive(&room)
}
