package host

import (
	"cmp"
	"errors"
	"io"
	"os"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/otelbridge"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// An Export is what a user asks of one export, over what the config says.
type Export struct {
	Endpoint string
	Protocol config.OTLPProtocol
	Content  bool
	// Output takes the spans in place of a collector. It may be nil.
	Output io.Writer
	// WantsReport makes an export go on, with its spans discarded, if there is nowhere to send them.
	WantsReport bool
}

// Exporter returns the bridge for one export. unsent is set if it discards the spans.
func (p Process) Exporter(cfg *config.File, store *recorder.Store, x Export) (bridge *otelbridge.Bridge, unsent bool, err error) {
	chosen, settings := x.Endpoint != "" || x.Output != nil, *cfg
	if x.Output != nil || chosen && cfg.OTel.Endpoint != "" && string(cfg.OTel.Endpoint) != x.Endpoint {
		settings.OTel.Headers = nil // they are another collector's credentials
	}
	if chosen {
		settings.OTel.Endpoint, settings.OTel.File = "", ""
	}
	o, err := p.OTelOptions(&settings)
	if err != nil {
		return nil, false, err
	}
	o.Endpoint, o.Protocol, o.Content = cmp.Or(x.Endpoint, o.Endpoint), cmp.Or(string(x.Protocol), o.Protocol), o.Content || x.Content
	o.Warn = func(message string) { p.Log.Warn().Msg(message) }
	o.Getenv = func(name string) string {
		switch {
		case name == "OTEL_METRICS_EXPORTER":
			return "none"
		case chosen && (name == "OTEL_SDK_DISABLED" || name == "OTEL_TRACES_EXPORTER"):
			return "" // a flag wins
		}
		return os.Getenv(name)
	}
	if x.Output != nil {
		o.Output = x.Output
	}
	unsent = !o.Enabled() && x.WantsReport
	if unsent {
		chosen, o.Output = true, io.Discard
	}
	if !o.Enabled() {
		return nil, false, errors.New("export is off, or no collector is named; give --endpoint URL or --out FILE, or set OTEL_EXPORTER_OTLP_ENDPOINT")
	}
	bridge, err = otelbridge.New(store, o)
	return bridge, unsent, err
}
