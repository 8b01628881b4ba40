package host

import (
	"bytes"
	"fmt"
	"io"
	"os"

	"github.com/rs/zerolog"

	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Process says where a program finds its config and key, and where it speaks.
// That is enough for the work that needs a store but judges no call.
type Process struct {
	// ConfigPath may be empty, for GATEKEEPER_CONFIG or the user's own config.
	ConfigPath string
	// KeyFile holds the bundle key. It may be empty, for GATEKEEPER_HMAC_KEY or the state folder's.
	KeyFile string
	// Version is the release that telemetry reports.
	Version string
	Log     zerolog.Logger
	// Outputs are what the program writes to. A restore spares those that are files.
	Outputs []io.Writer
	// EnvErr is why variables that the config may need are missing. No config is read then.
	EnvErr error
}

// GivenKey returns the bundle key that the user gave, or nil.
func (p Process) GivenKey() ([]byte, error) {
	if p.KeyFile == "" {
		return []byte(os.Getenv("GATEKEEPER_HMAC_KEY")), nil
	}
	text, err := textfile.Read(p.KeyFile)
	if err != nil {
		return nil, fmt.Errorf("reading --key-file: %w", err)
	}
	if text = bytes.TrimRight(text, "\n"); len(text) == 0 {
		return nil, fmt.Errorf("the key file %s is empty", p.KeyFile)
	}
	return text, nil
}

// OpenStore reads the config, and opens the store that it names.
func (p Process) OpenStore() (*config.File, *recorder.Store, error) {
	if p.EnvErr != nil {
		return nil, nil, p.EnvErr
	}
	cfg, err := config.Load(p.ConfigPath)
	if err != nil {
		return nil, nil, err
	}
	store, err := p.StoreOf(cfg)
	return cfg, store, err
}

// StoreOf opens the store that a config names.
func (p Process) StoreOf(cfg *config.File) (store *recorder.Store, err error) {
	if sandbox.Inside() {
		return nil, ErrInside
	}
	o := recorder.Options{SyncEach: cfg.Record.SyncEach()}
	if o.Home, err = config.Home(); err != nil {
		return nil, err
	}
	if o.BundleKey, err = p.GivenKey(); err != nil {
		return nil, err
	}
	if o.URL, err = cfg.Store.Expand(); err != nil {
		return nil, cfg.Source.Errorf("store", "store: %w", err)
	}
	if store, err = recorder.OpenStore(o); err != nil {
		return nil, cfg.Source.Errorf("store", "%w", err)
	}
	return store, nil
}
