package cli

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"sync"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/otelbridge"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// warningFile holds what a background sender could not print. Once a hook has
// printed it, the file stays, empty, so that a run is warned once.
const warningFile = "otel-warning"

func (a *app) otelCommand() *cobra.Command {
	return parentCommand("otel", "Send runs to an OpenTelemetry collector", a.otelExportCommand(), a.otelSendCommand())
}

// otelOptions reads the config's otel section. With an error, the options still tell whether export is on.
func otelOptions(cfg *config.File) (otelbridge.Options, error) {
	c := cfg.OTel
	o := otelbridge.Options{Protocol: string(c.Protocol), Headers: map[string]string{}, Content: c.Content, Version: version()}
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
func liveBridge(cfg *config.File, store *recorder.Store, warn func(string)) *otelbridge.Bridge {
	o, err := otelOptions(cfg)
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
	*app
	config *config.File
	store  *recorder.Store
	bridge *otelbridge.Bridge // nil in a hook, which sends nothing itself
	// flushing is held for reading by each run that is sending its last spans.
	flushing sync.RWMutex
}

func (a *app) startTelemetry(s *session) (*telemetry, error) {
	t := &telemetry{app: a, config: s.config, store: s.store}
	if s.owner != recorder.OwnerHook {
		t.bridge = liveBridge(s.config, s.store, func(message string) { a.log.Warn().Msg(message) })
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

// kick is [app.sendLater] for the session's store.
func (t *telemetry) kick(run string) { t.sendLater(t.config, t.store, run) }

// sendLater sees to it that what has been written to a run is exported, without
// waiting for that: if the run has no sender, it starts one in the background.
func (a *app) sendLater(cfg *config.File, store *recorder.Store, run string) {
	if o, _ := otelOptions(cfg); !o.Enabled() { // the sender reports bad settings
		return
	}
	name := recorder.RunFile(run, warningFile)
	if warning, _ := store.Files().Get(name); len(warning) > 0 { // usually there is none
		_ = store.Files().Edit(name, func(warning []byte) ([]byte, error) { // at worst it is printed again
			if len(warning) > 0 {
				a.log.Warn().Msg(string(warning))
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
		a.log.Warn().Msgf("cannot start the sender of spans (%v); `gatekeeper otel export RUN` sends a run later", err)
	}
}

// otelSendCommand is the background sender. It has no terminal.
func (a *app) otelSendCommand() *cobra.Command {
	return &cobra.Command{
		Use: "send RUN", Hidden: true, Args: needArgs("RUN"),
		RunE: func(cmd *cobra.Command, args []string) error {
			cfg, store, err := a.openStore()
			if err != nil {
				return err
			}
			defer store.Close()
			for _, err := range store.Records(args[0], 0) {
				if err != nil {
					return err
				}
				break
			}
			bridge := liveBridge(cfg, store, func(message string) {
				_ = store.Files().Edit(recorder.RunFile(args[0], warningFile), func(old []byte) ([]byte, error) { // there is nobody else to tell
					if old != nil {
						return nil, nil
					}
					return []byte(message), nil
				})
			})
			defer bridge.Close()
			ctx, stop := interruptible(cmd)
			defer stop()
			bridge.Deliver(ctx, args[0])
			return nil
		},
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
