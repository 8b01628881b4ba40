package config

import (
	"cmp"
	"time"
)

// IdleTime returns after how long without a call a session ends, and a run is left.
func (s Serve) IdleTime() time.Duration { return cmp.Or(time.Duration(s.Idle), 30*time.Minute) }
