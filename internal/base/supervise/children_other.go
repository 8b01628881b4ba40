//go:build !linux

package supervise

func tableIfParent() []process { return table() }
