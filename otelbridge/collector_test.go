package otelbridge

import (
	"net/http"
	"strings"
	"testing"
	"time"

	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/gatekeeper/gatekeeper/otelbridge/internal/otlp"
)

func TestResourceKeysArePercentDecoded(t *testing.T) {
	w := newWriter(t)
	w.calls(1)
	r, _ := w.export("OTEL_RESOURCE_ATTRIBUTES=a%2Cb%3D=c%2520+,service%2Ename=mine")
	if attribute(r.resource, "a,b=") != "c%20+" || attribute(r.resource, "service.name") != "mine" {
		t.Errorf("the resource is %v", r.resource)
	}
	r, _ = w.export("OTEL_RESOURCE_ATTRIBUTES=a=b,100%=c")
	if attribute(r.resource, "a") != nil || len(r.warnings) != 1 {
		t.Errorf("a bad key gives %v, and the warnings %q", r.resource, r.warnings)
	}
}

func TestACollectorsWarningIsShownOnce(t *testing.T) {
	w := newWriter(t)
	w.calls(3)
	for kind, body := range map[string][]byte{
		"application/json":       []byte(`{"partialSuccess":{"errorMessage":"old\u001b"}}`),
		"application/x-protobuf": must(proto.Marshal(&collector.ExportTraceServiceResponse{PartialSuccess: &collector.ExportTracePartialSuccess{ErrorMessage: "old\x1b"}})),
	} {
		r := newReceiver(t)
		r.answerWith(func(w http.ResponseWriter, _ *http.Request) bool {
			w.Header().Set("Content-Type", kind)
			must(w.Write(body))
			return true
		})
		_, err := r.bridge(t, w.store, "OTEL_BSP_MAX_EXPORT_BATCH_SIZE=2").Export(t.Context(), testRun, nil)
		if err != nil || len(r.warnings) != 1 || !strings.HasSuffix(r.warnings[0], `with a warning: old\u001b`) {
			t.Errorf("%s: the warnings are %q: %v", kind, r.warnings, err)
		}
	}
}

func TestRetriesAreSpreadOut(t *testing.T) {
	for asked, least := range map[time.Duration]time.Duration{0: time.Second, 7 * time.Second: 7 * time.Second} {
		waits := map[time.Duration]bool{}
		for range 20 {
			s := &sender{bridge: &Bridge{settings: settings{delay: time.Second}}, backoff: time.Second}
			wait := s.pause(&otlp.Error{After: asked})
			if wait < least || wait > least+time.Second {
				t.Errorf("asked for %v, it waits %v", asked, wait)
			}
			waits[wait] = true
		}
		if len(waits) < 10 {
			t.Errorf("asked for %v, 20 senders return at %d moments", asked, len(waits))
		}
	}
}
