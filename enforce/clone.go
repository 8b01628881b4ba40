package enforce

// Clone returns a Gate with the same policy, store and events, without reading
// the packs again. Either can then [Gate.Adopt] a policy without the other.
func (g *Gate) Clone() *Gate {
	clone := &Gate{store: g.store, events: g.events, changed: make(chan struct{}), closed: make(chan struct{})}
	clone.policy.Store(g.policy.Load())
	return clone
}
