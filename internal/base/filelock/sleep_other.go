//go:build !linux

package filelock

import "time"

func sleep(d time.Duration) { time.Sleep(d) }
