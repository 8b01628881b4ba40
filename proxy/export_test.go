package proxy

import "time"

// SetServerStall, SetClientStall and SetHeld lower limits that take too long to reach.
func (o *Options) SetServerStall(d time.Duration) { o.tuning.serverStall = d }
func (o *Options) SetClientStall(d time.Duration) { o.tuning.clientStall = d }
func (o *Options) SetSlowReader(d time.Duration)  { o.tuning.slowReader = d }
func (o *Options) SetHeld(bytes int)              { o.tuning.held = bytes }
