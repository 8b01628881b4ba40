package otelbridge

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/base/pause"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/otelbridge/internal/otlp"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (

	// A sender that is stopped starts batches for flushTime, and waits for the last until stopTime.
	flushTime = time.Second
	stopTime  = 2 * time.Second
	// Deliver waits lingerTime for another record, and outageTime for a collector.
	lingerTime = 3 * time.Second
	outageTime = 10 * time.Second
	pollTime   = 50 * time.Millisecond
)

// Follow sends a run's spans as it is written, and counts it in the metrics,
// until stop is called. The run need not exist yet. Of all the processes that
// follow a run, one sends at a time, from a cursor that is stored in the run.
// The journal is the queue, so an outage costs no memory.
//
// Call stop after any seal. It sends what is left, for two seconds at most, and
// writes mapping_loss.json into a sealed run. It reports whether a collector
// that works still has spans to get, which [Bridge.Deliver] can send.
func (b *Bridge) Follow(run string) (stop func() (behind bool)) {
	leave := b.meter.follow(run)
	if b.spans == nil {
		return sync.OnceValue(func() bool { leave(); return false })
	}
	s := &sender{bridge: b, run: run}
	requests, abort := context.WithCancel(context.Background())
	following, cancel := context.WithCancel(requests)
	var wg sync.WaitGroup
	wg.Go(func() {
		// The first to come stays the sender. Under exec, only it has the collector's credentials.
		if err := s.acquire(); err != nil {
			_ = s.failed(err) // pump tries again
		}
		for wait := b.settings.delay; pause.For(following, wait); {
			_, err := s.pump(requests, following)
			wait = s.pause(err)
		}
	})
	return sync.OnceValue(func() bool {
		defer abort()
		defer time.AfterFunc(stopTime, abort).Stop()
		flushing, expire := context.WithTimeout(requests, flushTime)
		defer expire()
		cancel()
		wg.Wait()
		leave()
		return s.finish(requests, flushing)
	})
}

// Deliver is like Follow, for a run whose writers do not stay, such as hooks. It
// returns when the run is sealed and sent, has been quiet for three seconds, or
// has another sender, or when the collector has been failing for ten seconds.
func (b *Bridge) Deliver(ctx context.Context, run string) {
	defer b.meter.follow(run)()
	if b.spans == nil {
		return
	}
	s := &sender{bridge: b, run: run}
	for active, busy := time.Now(), 0; ; {
		before := s.sent
		_, err := s.pump(ctx, ctx)
		if s.sent != before {
			active = time.Now()
		}
		wait, limit := min(s.pause(err), outageTime), outageTime
		switch {
		case errors.Is(err, recorder.ErrBusy):
			// The lock may be taken only for a moment, by a call of state.SendingSpans.
			if wait, busy = pollTime, busy+1; busy > 3 {
				return
			}
		case err == nil:
			limit = lingerTime
		}
		if err == nil && s.sealed || time.Since(active) >= limit || !pause.For(ctx, wait) {
			break
		}
	}
	s.finish(ctx, ctx)
}

// A sender sends one run. Only one goroutine uses it at a time.
type sender struct {
	bridge *Bridge
	run    string

	// While it is the run's sender:
	unlock   func()
	progress *progress
	mapper   *mapper // its batch is ahead of the stored progress

	sent       recorder.Cursor // as last stored
	sealed     bool            // there
	unfinished bool            // the last pump stopped before the journal's end
	backoff    time.Duration
	fault      error // of the last attempt to send
}

func (s *sender) file(name string) string { return recorder.RunFile(s.run, name) }

// pump becomes the sender if it can, and sends batches until it is at the
// journal's end or until has ended. ctx bounds the requests.
func (s *sender) pump(ctx, until context.Context) (more bool, err error) {
	if !s.unfinished && !s.behind() {
		return false, nil
	}
	if err := s.acquire(); err != nil {
		return false, s.failed(err)
	}
	for s.unfinished = true; s.unfinished; {
		if more, err = s.sendBatch(ctx); err != nil {
			return false, s.failed(err)
		}
		if s.unfinished = more; more && until.Err() != nil {
			return true, nil
		}
	}
	if s.sealed {
		s.writeReport()
	}
	return false, nil
}

// behind reports whether the run has records that this sender has not seen sent.
func (s *sender) behind() bool { return hasNews(s.bridge.store, s.run, s.sent) }

func (s *sender) acquire() (err error) {
	if s.unlock != nil {
		return nil
	}
	if s.unlock, err = s.bridge.store.Files().Lock(s.file(state.SpansSent), false); err != nil {
		return err
	}
	if s.progress, err = loadProgress(s.bridge.store, s.file(state.SpansSent)); err != nil {
		return err
	}
	s.mapper = newMapper(&s.bridge.settings, s.progress)
	return nil
}

func (s *sender) release() {
	if s.unlock != nil {
		s.unlock()
	}
	s.unlock, s.progress, s.mapper = nil, nil, nil
}

// sendBatch stores the progress only when the collector has answered for the batch.
func (s *sender) sendBatch(ctx context.Context) (more bool, err error) {
	b := s.bridge
	select {
	case b.slots <- struct{}{}:
		defer func() { <-b.slots }()
	case <-ctx.Done():
		return false, &otlp.Error{Message: "it did not answer in time"}
	}
	if more = len(s.mapper.batch) > 0; !more {
		if more, err = (walker{b.store, s.run, s.mapper.at}).advance(s.mapper); err != nil {
			return false, err
		}
	}
	if fault := b.send(ctx, s.mapper); fault != nil && !fault.Refused {
		return false, fault
	} else if fault != nil {
		b.warn("refused", "the collector at %s is refusing spans (%v); calls are not affected, the run's %s counts them, and `gatekeeper otel export RUN` sends a run again", b.spans, fault, state.MappingLoss)
	}
	if err := s.progress.save(b.store, s.file(state.SpansSent)); err != nil {
		return false, err
	}
	s.sent, s.sealed, s.fault = s.mapper.at.Cursor, s.mapper.at.Sealed, nil
	return more, nil
}

// failed reports an error of pump, and returns it.
func (s *sender) failed(err error) error {
	if _, outage := errors.AsType[*otlp.Error](err); outage {
		s.fault = err
		s.bridge.warn("outage", "cannot send spans to %s (%v); calls are not affected, the spans wait in the journal, and `gatekeeper otel export RUN` sends a run later", s.bridge.spans, err)
		return err
	}
	s.release()
	if !errors.Is(err, recorder.ErrBusy) && !errors.Is(err, recorder.ErrNoRun) {
		s.bridge.warn("store", "cannot send the spans of run %q: %v", s.run, err)
	}
	return err
}

// pause returns how long to wait after a pump.
func (s *sender) pause(err error) time.Duration {
	delay := s.bridge.settings.delay
	if err == nil || errors.Is(err, recorder.ErrBusy) {
		s.backoff = 0
		return delay
	}
	s.backoff = min(max(2*s.backoff, delay), maxBackoff)
	if fault, ok := errors.AsType[*otlp.Error](err); ok {
		return jitter(s.backoff, min(fault.After, busyPatience))
	}
	return jitter(s.backoff, 0)
}

// finish sends what is left and gives up the lock. It looks for records once
// more after that, as a writer that found the lock taken relies on it.
func (s *sender) finish(ctx, until context.Context) (behind bool) {
	for {
		more, err := s.pump(ctx, until)
		s.release()
		switch {
		case err == nil && !more && !s.behind():
			return false
		case err == nil && until.Err() == nil:
			continue
		case errors.Is(err, recorder.ErrBusy) && s.awaited() && pause.For(until, pollTime):
			continue
		}
		s.writeReport()
		return err == nil
	}
}

// awaited reports whether the run is sealed, and another sender has yet to get there.
func (s *sender) awaited() bool {
	p, err := loadProgress(s.bridge.store, s.file(state.SpansSent))
	return err == nil && s.isSealed() && hasNews(s.bridge.store, s.run, p.Position.Cursor)
}

func (s *sender) isSealed() bool {
	state, err := s.bridge.store.State(s.run)
	return err == nil && state.Sealed
}

// writeReport accounts for a sealed run. Spans after the stored cursor count as
// dropped, until a later sender delivers them and writes the report again.
func (s *sender) writeReport() {
	if !s.isSealed() {
		return
	}
	store := s.bridge.store
	err := store.Files().Edit(s.file(state.MappingLoss), func([]byte) ([]byte, error) {
		p, err := loadProgress(store, s.file(state.SpansSent))
		if err != nil {
			return nil, err
		}
		m := newMapper(&s.bridge.settings, p)
		for more := true; more; m.drop() {
			if more, err = (walker{store, s.run, m.at}).advance(m); err != nil {
				return nil, err
			}
		}
		if s.fault != nil {
			m.tally.LastError = s.fault.Error()
		}
		data, err := json.Marshal(m.report("live"), jsontext.WithIndent("  "))
		return append(data, '\n'), err
	})
	if err != nil {
		s.bridge.warn("store", "cannot write the %s of run %q: %v", state.MappingLoss, s.run, err)
	}
}
