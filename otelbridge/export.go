package otelbridge

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/pause"
	"github.com/gatekeeper/gatekeeper/otelbridge/internal/otlp"
	"github.com/gatekeeper/gatekeeper/otelbridge/mappingloss"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	firstBackoff = 200 * time.Millisecond
	maxBackoff   = 30 * time.Second
	// How long an export tries one batch: when the collector cannot be reached, and when it is busy.
	patience     = 3 * time.Second
	busyPatience = time.Minute
)

// ErrUndelivered is the error of an export of which some spans were not acknowledged.
var ErrUndelivered = errors.New("not every span was delivered")

// Export sends the whole of a run, whatever has been sent before. A run that is
// not sealed is sent as far as it goes. progress, if it is not nil, is told after
// each batch how many of the forwarded tool calls are done. With
// [ErrUndelivered] there is still a report.
func (b *Bridge) Export(ctx context.Context, run string, progress func(done, total uint64)) (*mappingloss.Report, error) {
	x, err := b.newExport(ctx)
	if err != nil {
		return nil, err
	}
	err = x.mapRun(b.store, run, func(state *recorder.State) {
		if x.flush(); progress != nil && x.failed == nil {
			progress(min(x.forwarded, state.Calls), state.Calls)
		}
	})
	if err != nil {
		return nil, err
	}
	return x.finish("export")
}

// mapRun maps a run from its start, and calls flush to take each batch.
func (m *mapper) mapRun(store *recorder.Store, run string, flush func(*recorder.State)) error {
	state, err := store.State(run)
	if err != nil {
		return err
	}
	w := walker{store, run, m.at}
	for _, read := range []func() (bool, error){
		func() (bool, error) { return w.advance(m) },
		func() (bool, error) { return w.giveUp(m, 0, w.Time) },
	} {
		for more, err := read(); more || err != nil; more, err = read() {
			if err != nil {
				return err
			}
			flush(state)
		}
	}
	if !w.Sealed {
		m.part(w.Open.record, state)
	}
	flush(state)
	return nil
}

// An export sends batches in turn. Once one has failed, it only counts the rest.
type export struct {
	*mapper
	bridge *Bridge
	ctx    context.Context
	failed *otlp.Error
}

func (b *Bridge) newExport(ctx context.Context) (*export, error) {
	if b.spans == nil {
		return nil, errors.New("spans have nowhere to go: no endpoint is named, or export is turned off")
	}
	return &export{mapper: newMapper(&b.settings, &progress{}), bridge: b, ctx: ctx}, nil
}

func (x *export) flush() {
	start := time.Now()
	for backoff := firstBackoff; x.failed == nil; backoff = min(2*backoff, maxBackoff) {
		fault := x.bridge.send(x.ctx, x.mapper)
		if fault == nil || fault.Refused {
			return
		}
		limit, wait := patience, jitter(backoff, fault.After)
		if fault.Busy {
			limit = busyPatience
		}
		if time.Since(start)+wait > limit || !pause.For(x.ctx, wait) {
			x.failed = fault
		}
	}
	x.drop()
}

// jitter returns a wait that is no shorter than a collector has asked for. Half of the
// backoff is left to chance, so that senders who failed together do not return together.
func jitter(backoff, asked time.Duration) time.Duration {
	return max(backoff/2, asked) + rand.N(backoff/2+1)
}

func (x *export) finish(source string) (*mappingloss.Report, error) {
	report := x.report(source)
	if n := x.tally.Spans; n.Rejected+n.Dropped > 0 {
		return report, fmt.Errorf("%w to %s: %d of %d are missing: %s", ErrUndelivered, x.bridge.spans, n.Rejected+n.Dropped, n.Total-n.SampledOut, x.tally.LastError)
	}
	return report, nil
}
