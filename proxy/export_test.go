package proxy

import "time"

// SetStall shortens the time for which a server may take no bytes.
func (o *Options) SetStall(d time.Duration) { o.stall = d }
