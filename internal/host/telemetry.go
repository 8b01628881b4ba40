package host

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"sync"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/otelbridge"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// warningFile holds what a background sender could not print. Once a hook has
// printed it, the file stays, empty, so that a run is warned once.
const warningFile = "otel-warning"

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
	if o.Warn = warn; err == nil {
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

// A telemetry exports the spans and metrics of a session's runs.
type telemetry struct {
	Process
	config *config.File
	store  *recorder.Store
	bridge *otelbridge.Bridge // nil in a hook, which sends nothing itself
	// flushing is held for reading by each run that is sending its last spans.
	flushing sync.RWMutex
}

func (p Process) startTelemetry(h *Host) (*telemetry, error) {
	t := &telemetry{Process: p, config: h.config, store: h.store}
	if h.Owner != recorder.OwnerHook {
		t.bridge = p.liveBridge(h.config, h.store, func(message string) { p.Log.Warn().Msg(message) })
	}
	return t, nil
}

// traceparent returns what gives a forwarded call its trace context, or nil while export is off.
func (t *telemetry) traceparent() func(task string, call *recorder.Record) string {
	if t.bridge == nil || t.bridge.Destination() == "" {
		return nil
	}
	return t.bridge.Traceparent
}

// follow exports a run until stop, which is called after any seal. A call may be
// what leaves a run, so stop does not wait for the last spans: close does.
func (t *telemetry) follow(run string) (stop func()) {
	if t.bridge == nil {
		return func() { t.kick(run) }
	}
	unfollow := t.bridge.Follow(run)
	return func() {
		t.flushing.RLock()
		go func() {
			defer t.flushing.RUnlock()
			if behind := unfollow(); behind {
				t.kick(run)
			}
		}()
	}
}

// kick is [Process.SendLater] for the session's store.
func (t *telemetry) kick(run string) { t.SendLater(t.config, t.store, run) }

// SendLater sees to it that what has been written to a run is exported, without
// waiting for that: if the run has no sender, it starts one in the background.
func (p Process) SendLater(cfg *config.File, store *recorder.Store, run string) {
	if o, _ := p.OTelOptions(cfg); !o.Enabled() { // the sender reports bad settings
		return
	}
	name := recorder.RunFile(run, warningFile)
	if warning, _ := store.Files().Get(name); len(warning) > 0 { // usually there is none
		_ = store.Files().Edit(name, func(warning []byte) ([]byte, error) { // at worst it is printed again
			if len(warning) > 0 {
				p.Log.Warn().Msg(string(warning))
			}
			return []byte{}, nil
		})
	}
	if otelbridge.Sending(store, run) {
		return
	}
	program, err := os.Executable()
	if err == nil {
		sender := exec.Command(program, "otel", "send", "--config="+cfg.Path(), "--", run)
		sender.SysProcAttr = detached()
		if err = sender.Start(); err == nil {
			go sender.Wait() //nolint:errcheck // only so that it leaves no zombie, should this process stay
		}
	}
	if err != nil {
		p.Log.Warn().Msgf("cannot start the sender of spans (%v); `gatekeeper otel export RUN` sends a run later", err)
	}
}

// metricsHandler returns the route for Prometheus.
func (t *telemetry) metricsHandler() http.Handler {
	if t.bridge == nil {
		return nil
	}
	return t.bridge.MetricsHandler()
}

func (t *telemetry) close() {
	if t != nil && t.bridge != nil {
		t.flushing.Lock()
		defer t.flushing.Unlock()
		t.bridge.Close()
	}
}

// Send is the work of the background sender that [Process.SendLater] starts. It has no terminal.
func (p Process) Send(ctx context.Context, cfg *config.File, store *recorder.Store, run string) error {
	for _, err := range store.Records(run, 0) {
		if err != nil {
			return err
		}
		break
	}
	bridge := p.liveBridge(cfg, store, func(message string) {
		_ = store.Files().Edit(recorder.RunFile(run, warningFile), func(old []byte) ([]byte, error) { // there is nobody else to tell
			if old != nil {
				return nil, nil
			}
			return []byte(message), nil
		})
	})
	defer bridge.Close()
	bridge.Deliver(ctx, run)
	return nil
}
