package host

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"sync"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/otelbridge"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// OTelOptions reads the config's otel section. With an error, the options still tell whether export is on.
func (p Process) OTelOptions(cfg *config.File) (otelbridge.Options, error) {
	c := cfg.OTel
	o := otelbridge.Options{Protocol: string(c.Protocol), Headers: map[string]string{}, Content: c.Content, Version: p.Version}
	if c.File != "" {
		o.Output = appender(cfg.Resolve(c.File))
	}
	var err error
	if o.Endpoint, err = c.Endpoint.Expand(); err != nil {
		o.Endpoint = string(c.Endpoint)
		return o, cfg.Source.Errorf("otel.endpoint", "%w", err)
	}
	for name, value := range c.Headers {
		if o.Headers[name], err = value.Expand(); err != nil {
			return o, cfg.Source.Errorf("otel.headers."+name, "%w", err)
		}
	}
	return o, nil
}

// An appender opens its file for each write, so that the file can be rotated.
type appender string

func (path appender) Name() string { return string(path) }

func (path appender) Write(data []byte) (int, error) {
	f, err := os.OpenFile(string(path), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return 0, err
	}
	n, err := f.Write(data)
	return n, errors.Join(err, f.Close())
}

// liveBridge returns a bridge in any case. Telemetry never stops a call, so
// with bad settings it warns, and sends nothing.
func (p Process) liveBridge(cfg *config.File, store *recorder.Store, warn func(string)) *otelbridge.Bridge {
	o, err := p.OTelOptions(cfg)
	o.Warn = warn
	if err == nil {
		var bridge *otelbridge.Bridge
		if bridge, err = otelbridge.New(store, o); err == nil {
			return bridge
		}
	}
	if o.Enabled() {
		warn(fmt.Sprintf("telemetry is off: %v", err))
	}
	bridge, _ := otelbridge.New(store, otelbridge.Options{Getenv: func(string) string { return "" }}) // nothing is left to be wrong
	return bridge
}

// A telemetry exports the spans and metrics of a host's runs. A nil one sends
// nothing: a hook is too short-lived, and calls [Host.Export] instead.
type telemetry struct {
	bridge *otelbridge.Bridge
	later  func(run string) // hands a run to a background sender
	// flushing is held for reading by each run that is sending its last spans.
	flushing sync.RWMutex
}

func (h *Host) startTelemetry() *telemetry {
	if h.Owner == recorder.OwnerHook {
		return nil
	}
	warn := func(message string) { h.Log.Warn().Msg(message) }
	return &telemetry{bridge: h.liveBridge(h.config, h.store, warn), later: h.Export}
}

// Export is [Process.SendLater] for the host's store.
func (h *Host) Export(run string) { h.SendLater(h.config, h.store, run) }

// Traceparent returns what gives a forwarded call its trace context, or nil while export is off.
func (h *Host) Traceparent() func(task string, call *recorder.Record) string {
	if h.telemetry == nil || h.telemetry.bridge.Destination() == "" {
		return nil
	}
	return h.telemetry.bridge.Traceparent
}

// MetricsHandler returns the route for Prometheus, or nil.
func (h *Host) MetricsHandler() http.Handler {
	if h.telemetry == nil {
		return nil
	}
	return h.telemetry.bridge.MetricsHandler()
}

// follow exports a run until stop, which is called after any seal. A call may be
// what leaves a run, so stop does not wait for the last spans: close does.
func (t *telemetry) follow(run string) (stop func()) {
	if t == nil {
		return func() {}
	}
	unfollow := t.bridge.Follow(run)
	return func() {
		t.flushing.RLock()
		go func() {
			defer t.flushing.RUnlock()
			if behind := unfollow(); behind {
				t.later(run)
			}
		}()
	}
}

func (t *telemetry) close() {
	if t == nil {
		return
	}
	t.flushing.Lock()
	defer t.flushing.Unlock()
	t.bridge.Close()
}
