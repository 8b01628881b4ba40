package otelbridge

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"
	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	metricspb "go.opentelemetry.io/proto/otlp/metrics/v1"
	resourcepb "go.opentelemetry.io/proto/otlp/resource/v1"

	"github.com/gatekeeper/gatekeeper/internal/base/pause"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/otelbridge/internal/otlp"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	// maxLeft runs that have ended may wait for a scrape. Then they are counted without one.
	maxLeft = 256
	// collectTime bounds the reading for one scrape or export. The next reads on.
	collectTime = 5 * time.Second
)

// A meter counts the records of the followed runs. It reads them only when
// metrics are asked for, so metrics that nobody collects cost nothing. Like
// spans, each record is counted by one process, from a cursor stored in the run.
type meter struct {
	bridge *Bridge
	client *otlp.Client // nil unless metrics are pushed

	mu      sync.Mutex // never held while reading or sending, so following a run does not wait
	runs    map[string]*metered
	left    int
	scraped bool // there is a handler
	stop    context.CancelFunc
	working sync.WaitGroup

	reading sync.Mutex // guards metrics, and each run's lock and progress
	metrics *metrics

	// Only push uses these, and pushes do not overlap.
	pushed   *metrics // what delta pushes have delivered
	since    time.Time
	instance string
}

// A metered run is followed, or has been and still has records to count.
type metered struct {
	followers int
	unlock    func() // nil unless this process counts the run
	progress  *progress
}

func newMeter(b *Bridge) *meter {
	return &meter{bridge: b, runs: map[string]*metered{}, metrics: newMetrics(), pushed: newMetrics(), since: time.Now()}
}

func (m *meter) follow(run string) (leave func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.client == nil && !m.scraped {
		return func() {}
	}
	if m.client != nil && m.stop == nil {
		var ctx context.Context
		ctx, m.stop = context.WithCancel(context.Background())
		m.working.Go(func() {
			for pause.For(ctx, m.bridge.settings.metricInterval) {
				m.push(ctx, collectTime)
			}
		})
	}
	if m.runs[run] == nil {
		m.runs[run] = &metered{}
	}
	r := m.runs[run]
	if r.followers++; m.client != nil {
		// The first to come does the counting, as with spans.
		m.working.Go(func() {
			m.reading.Lock()
			defer m.reading.Unlock()
			m.mu.Lock()
			current := m.runs[run] == r
			m.mu.Unlock()
			if current && r.acquire(m.bridge.store, run) != nil {
				r.release() // collect tries again
			}
		})
	}
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		r.followers--
		if m.left++; m.left%maxLeft == 0 {
			m.working.Go(func() { m.collect(collectTime, func() {}) })
		}
	}
}

// collect brings the metrics up to date, and calls read while they stand still.
func (m *meter) collect(limit time.Duration, read func()) {
	m.reading.Lock()
	defer m.reading.Unlock()
	m.mu.Lock()
	runs, left := map[string]*metered{}, map[string]bool{}
	for run, r := range m.runs {
		runs[run], left[run] = r, r.followers == 0
	}
	m.mu.Unlock()
	deadline, pending := time.Now().Add(limit), 0
	for run, r := range runs {
		more, err := m.count(run, r, deadline)
		if err != nil && !errors.Is(err, recorder.ErrBusy) && !errors.Is(err, recorder.ErrNoRun) {
			m.bridge.warn("store", "cannot count run %q in the metrics: %v", run, err)
		}
		if err == nil && !left[run] {
			pending += m.pending(run)
		}
		if err != nil || left[run] && !more {
			r.release()
			m.mu.Lock()
			if left[run] && r.followers == 0 {
				delete(m.runs, run)
			}
			m.mu.Unlock()
		}
	}
	m.metrics.pending.at().sum = float64(pending)
	read()
}

func (m *meter) count(run string, r *metered, deadline time.Time) (more bool, err error) {
	store := m.bridge.store
	if err := r.acquire(store, run); err != nil {
		return false, err
	}
	at := &r.progress.Position
	before := at.Cursor
	more, err = walker{store, run, at}.advance(&counter{m.metrics, r.progress, deadline})
	if at.Cursor != before {
		err = errors.Join(err, r.progress.save(store, recorder.RunFile(run, state.MetricsCounted)))
	}
	return more, err
}

func (r *metered) acquire(store *recorder.Store, run string) (err error) {
	if r.unlock != nil {
		return nil
	}
	name := recorder.RunFile(run, state.MetricsCounted)
	if r.unlock, err = store.Files().Lock(name, false); err == nil {
		r.progress, err = loadProgress(store, name)
	}
	return err
}

func (r *metered) release() {
	if r.unlock != nil {
		r.unlock()
	}
	r.unlock, r.progress = nil, nil
}

func (m *meter) pending(run string) (n int) {
	state, err := m.bridge.store.State(run)
	if err != nil {
		return 0 // count has reported it
	}
	for _, request := range state.Requests {
		if settled, _ := request.Settled(); !settled {
			n++
		}
	}
	return n
}

// push sends the metrics. Sums that fail to arrive are in the next push.
func (m *meter) push(ctx context.Context, limit time.Duration) {
	b := m.bridge
	var now time.Time
	var list []*metricspb.Metric
	var sent *metrics
	m.collect(limit, func() {
		if now = time.Now(); b.settings.delta {
			list, sent = m.metrics.since(m.pushed).otlp(m.since, now, true), m.metrics.since(newMetrics())
		} else {
			list = m.metrics.otlp(m.since, now, false)
		}
	})
	resource := b.resource
	if !b.settings.delta && !slices.ContainsFunc(resource, func(a *commonpb.KeyValue) bool { return a.Key == "service.instance.id" }) {
		// Running sums from two processes must not be taken for one series.
		if m.instance == "" {
			m.instance = uuid.NewString()
		}
		resource = append(slices.Clip(resource), &commonpb.KeyValue{Key: "service.instance.id", Value: stringValue(m.instance)})
	}
	err := m.client.Send(ctx, &metricspb.MetricsData{ResourceMetrics: []*metricspb.ResourceMetrics{{
		Resource:     &resourcepb.Resource{Attributes: resource},
		SchemaUrl:    schemaURL,
		ScopeMetrics: []*metricspb.ScopeMetrics{{Scope: b.scope(), SchemaUrl: schemaURL, Metrics: list}},
	}}})
	switch fault, _ := errors.AsType[*otlp.Error](err); {
	case fault != nil && !fault.Refused:
		if !errors.Is(ctx.Err(), context.Canceled) {
			b.warn("outage", "cannot send metrics to %s (%v); calls are not affected", m.client, err)
		}
		return
	case fault != nil:
		b.warn("metrics", "the collector at %s is refusing metrics (%v); if it takes only traces, set OTEL_METRICS_EXPORTER=none", m.client, err)
	}
	if b.settings.delta {
		m.pushed, m.since = sent, now
	}
}

func (m *meter) close() {
	m.mu.Lock()
	stop := m.stop
	m.mu.Unlock()
	if stop != nil {
		stop()
	}
	if m.working.Wait(); stop != nil {
		ctx, cancel := context.WithTimeout(context.Background(), 3*flushTime/2)
		defer cancel()
		m.push(ctx, flushTime/2)
	}
	m.reading.Lock()
	defer m.reading.Unlock()
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, r := range m.runs {
		r.release()
	}
}
