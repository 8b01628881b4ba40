package otelbridge

import (
	"context"
	"errors"
	"io/fs"
	"net/http"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/go-json-experiment/json"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/otelbridge/mappingloss"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (w *writer) liveReport(t *testing.T) *mappingloss.Report {
	t.Helper()
	report := &mappingloss.Report{}
	check(t, json.Unmarshal(must(w.store.Files().Get(recorder.RunFile(testRun, state.MappingLoss))), report))
	validate(t, report)
	return report
}

// wantSameAsExport checks that live export gave each span once, and the same report.
func (w *writer) wantSameAsExport(t *testing.T, live *receiver) {
	t.Helper()
	later, want := w.export()
	if !slices.EqualFunc(live.spans, later.spans, func(a, b *tracepb.Span) bool { return proto.Equal(a, b) }) {
		t.Errorf("the %d live spans differ from the %d of a later export", len(live.spans), len(later.spans))
	}
	want.Source = "live"
	if got := w.liveReport(t); !reflect.DeepEqual(got, want) {
		t.Errorf("the live report is\n%+v, want\n%+v", got, want)
	}
}

// stopAll stops following, and finishes as a program would if time ran out.
func stopAll(t *testing.T, b *Bridge, stop func() bool) {
	if stop() {
		b.Deliver(t.Context(), testRun)
	}
}

func TestSendersTakeTurnsAndSendEachSpanOnce(t *testing.T) {
	w, r := newWriter(t), newReceiver(t)
	var stops []func() bool
	for range 3 {
		stops = append(stops, r.bridge(t, w.store, "OTEL_BSP_MAX_EXPORT_BATCH_SIZE=7").Follow(testRun))
	}
	w.add(&recorder.Record{Meta: &recorder.Meta{Values: map[string]string{"agent": "coder"}}})
	// These stay in flight while one sender after another takes over.
	slow, _ := w.add(mcpCall("slow", recorder.Allowed)), w.add(mcpCall("lost", recorder.Allowed))
	for i, stop := range stops {
		w.calls(10)
		r.waitFor(t, 20*(i+1))
		stop()
	}
	if _, err := w.store.Files().Get(recorder.RunFile(testRun, state.MappingLoss)); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a run that is not sealed has a report: %v", err)
	}
	w.add(resultOf(slow, recorder.StatusOK))
	w.seal()
	var wg sync.WaitGroup
	for range 3 {
		b := r.bridge(t, w.store)
		wg.Go(func() { b.Deliver(t.Context(), testRun) })
	}
	wg.Wait()
	w.wantSameAsExport(t, r)
}

func TestAnOutageIsReportedOnceAndMadeUpFor(t *testing.T) {
	w, r := newWriter(t), newReceiver(t)
	b := r.bridge(t, w.store, "OTEL_BSP_MAX_EXPORT_BATCH_SIZE=4")
	stop := b.Follow(testRun)
	r.answerWith(status(http.StatusServiceUnavailable))
	w.calls(20)
	eventually(t, "it has tried again", func() bool { n, _ := r.counts(); return n >= 3 })
	if !state.SendingSpans(w.store, testRun) {
		t.Error("the run has no sender")
	}
	r.answerWith(nil)
	r.waitFor(t, 40)
	w.seal()
	r.waitFor(t, 41)
	stopAll(t, b, stop)
	if w.wantSameAsExport(t, r); len(r.warnings) != 1 || !strings.Contains(r.warnings[0], "503") || state.SendingSpans(w.store, testRun) {
		t.Errorf("the warnings are %q", r.warnings)
	}
}

func TestACollectorThatNeverAnswers(t *testing.T) {
	t.Parallel()
	w, r := newWriter(t), newReceiver(t)
	b := r.bridge(t, w.store, "OTEL_EXPORTER_OTLP_TIMEOUT=0")
	stop := b.Follow(testRun)
	w.calls(2)
	r.waitFor(t, 4)
	r.answerWith(func(_ http.ResponseWriter, request *http.Request) bool { <-request.Context().Done(); return true })
	before, _ := r.counts()
	w.calls(1)
	eventually(t, "a request hangs", func() bool { n, _ := r.counts(); return n > before })
	w.calls(600) // the writer does not wait for it
	w.seal()
	if stop() {
		t.Error("stop asks for another sender, although the collector is failing")
	}
	loss := w.liveReport(t).MappingLoss
	if loss.Spans != (mappingloss.SpanCounts{Total: 1207, Acknowledged: 4, Dropped: 1203}) || !strings.Contains(loss.LastError, "in time") {
		t.Errorf("the report has %+v and %q", loss.Spans, loss.LastError)
	}
	r.answerWith(nil)
	b.Deliver(t.Context(), testRun)
	w.wantSameAsExport(t, r)
}

func TestRejectedSpansAreCountedAndNotSentAgain(t *testing.T) {
	w, r := newWriter(t), newReceiver(t)
	w.calls(6)
	w.seal()
	var turn atomic.Int32
	r.answerWith(func(w http.ResponseWriter, _ *http.Request) bool {
		switch turn.Add(1) % 4 {
		case 1:
			w.Header().Set("Content-Type", "application/json")
			_, _ = w.Write([]byte(`{"partialSuccess":{"rejectedSpans":"3","errorMessage":"too old"}}`))
		case 2:
			w.WriteHeader(http.StatusBadRequest)
		}
		return true
	})
	b, want := r.bridge(t, w.store, "OTEL_BSP_MAX_EXPORT_BATCH_SIZE=4"), mappingloss.SpanCounts{Total: 13, Acknowledged: 6, Rejected: 7}
	b.Deliver(t.Context(), testRun)
	if got := w.liveReport(t).MappingLoss.Spans; got != want || len(r.warnings) != 1 || !strings.Contains(r.warnings[0], "too old") {
		t.Errorf("live: %+v with warnings %q", got, r.warnings)
	}
	report, err := b.Export(t.Context(), testRun, nil)
	if !errors.Is(err, ErrUndelivered) || report.MappingLoss.Spans != want {
		t.Errorf("export: %+v, %v", report.MappingLoss.Spans, err)
	}
}

func TestExportWaitsForABusyCollectorAndCountsWhatItGivesUp(t *testing.T) {
	w, r := newWriter(t), newReceiver(t)
	w.calls(10)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var turn atomic.Int32
	r.answerWith(func(w http.ResponseWriter, request *http.Request) bool {
		n := turn.Add(1)
		if n == 4 {
			cancel()
		}
		return (n == 2 || n == 4) && status(http.StatusTooManyRequests)(w, request)
	})
	var done []uint64
	report, err := r.bridge(t, w.store, "OTEL_BSP_MAX_EXPORT_BATCH_SIZE=4").Export(ctx, testRun, func(n, total uint64) { done = append(done, n, total) })
	if validate(t, report); !errors.Is(err, ErrUndelivered) || report.MappingLoss.Spans != (mappingloss.SpanCounts{Total: 21, Acknowledged: 8, Dropped: 13}) {
		t.Errorf("%+v, %v", report.MappingLoss.Spans, err)
	}
	if !slices.Equal(done, []uint64{2, 10, 4, 10}) {
		t.Errorf("the progress was %v", done)
	}
}

func TestCallsWithoutResultsAreBounded(t *testing.T) {
	w := newWriter(t)
	var calls []*recorder.Record
	for range maxFlights + 10 {
		calls = append(calls, mcpCall("lost", recorder.Allowed))
	}
	w.add(calls...)
	w.seal()
	b := must(New(w.store, Options{Getenv: environment()}))
	m := newMapper(&b.settings, &progress{})
	for more := true; more; m.drop() {
		if more = must(walker{w.store, testRun, m.at}.advance(m)); len(m.at.Flights) > maxFlights || len(m.batch) > b.settings.batch+1 {
			t.Fatalf("it holds %d calls and %d spans", len(m.at.Flights), len(m.batch))
		}
	}
	if want := uint64(2*len(calls) + 1); m.tally.Spans.Total != want {
		t.Errorf("%d spans, want %d", m.tally.Spans.Total, want)
	}
}

func TestStoredProgressOfVersion1(t *testing.T) {
	w, r := newWriter(t), newReceiver(t)
	for _, name := range []string{"journal.jsonl", state.SpansSent} {
		check(t, w.store.Files().Put(recorder.RunFile(testRun, name), must(os.ReadFile("testdata/v1/"+name))))
	}
	w.seal()
	r.bridge(t, w.store).Deliver(t.Context(), testRun)
	if n := w.liveReport(t).MappingLoss.Spans; len(r.spans) != 3 || r.spans[0].Name != "tools/call slow" || r.spans[2].Name != "invoke_agent coder" || n.Acknowledged != 5 {
		t.Errorf("it went on with %v, and counts %+v", r.spans, n)
	}
}

func TestWhenExportIsOn(t *testing.T) {
	const endpoint = "OTEL_EXPORTER_OTLP_ENDPOINT=http://collector.invalid"
	for want, cases := range map[bool][][]string{
		true:  {{endpoint}, {"OTEL_EXPORTER_OTLP_TRACES_ENDPOINT=http://collector.invalid"}, {endpoint, "OTEL_TRACES_EXPORTER=none"}},
		false: {{}, {endpoint, "OTEL_SDK_DISABLED=TRUE"}, {endpoint, "OTEL_TRACES_EXPORTER=none", "OTEL_METRICS_EXPORTER=prometheus"}},
	} {
		for _, variables := range cases {
			if got := (Options{Getenv: environment(variables...)}).Enabled(); got != want {
				t.Errorf("%v: enabled is %v", variables, got)
			}
		}
	}
}
