package proxy

// A table has a relay's open exchanges, by openKey. An agent mostly has one call
// in flight, so one is kept outside the map.
type table struct {
	one  *exchange
	more map[string]*exchange
}

func (t *table) empty() bool { return t.one == nil && len(t.more) == 0 }

// get returns the exchange with a key, or nil.
func (t *table) get(key string) *exchange {
	if t.one != nil && t.one.openKey == key {
		return t.one
	}
	if len(t.more) == 0 {
		return nil
	}
	return t.more[key]
}

// add opens an exchange whose key is not in the table.
func (t *table) add(x *exchange) {
	switch x.open = true; {
	case t.one == nil:
		t.one = x
	case t.more == nil:
		t.more = map[string]*exchange{x.openKey: x}
	default:
		t.more[x.openKey] = x
	}
}

func (t *table) remove(x *exchange) {
	if x.open = false; t.one == x {
		t.one = nil
	} else {
		delete(t.more, x.openKey)
	}
}

// all yields the exchanges in no order. The loop may remove them.
func (t *table) all(yield func(*exchange) bool) {
	if t.one != nil && !yield(t.one) {
		return
	}
	for _, x := range t.more {
		if !yield(x) {
			return
		}
	}
}
