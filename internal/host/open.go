package host

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// open reads the config and opens the store. In a process that runs under exec,
// the run and the store are exec's, and nothing in the config can stop the start.
func (h *Host) open() (*config.File, *recorder.Store, error) {
	link, err := charter.Find()
	switch {
	case err != nil:
		return nil, nil, err
	case link == nil:
		return h.OpenStore()
	case h.Owner == recorder.OwnerExec:
		return nil, nil, fmt.Errorf("this already runs under `gatekeeper exec`, in run %q, and cannot start a run with another policy; run the command itself", link.Run)
	}
	h.exec, h.Run = link, link.Run
	cfg, err := h.configUnder(link)
	if err != nil {
		return nil, nil, err
	}
	store, err := recorder.OpenStore(recorder.Options{Home: link.Home, URL: link.Store, SyncEach: link.SyncEach})
	return cfg, store, err
}

// configUnder returns the config for all but the policy: the one that this process names, or else exec's.
func (h *Host) configUnder(link *charter.Link) (*config.File, error) {
	errs := []error{os.Setenv("GATEKEEPER_HOME", link.Home)}
	load := func(path string) *config.File {
		cfg, err := config.Load(path)
		if err != nil {
			h.Log.Warn().Msgf("going on under the policy of exec, without this config: %v", err)
		}
		return cfg
	}
	own := load(h.ConfigPath)
	cfg := own
	if named := cmp.Or(h.ConfigPath, os.Getenv("GATEKEEPER_CONFIG")) != ""; link.Config != "" && (own == nil || !named && own.Path() != link.Config) {
		cfg = cmp.Or(load(link.Config), own)
	}
	if cfg == nil {
		return &config.File{}, errs[0]
	}
	if own != nil && own != cfg { // the user's own config may be the one that defines our server
		servers := map[string]config.Server{}
		for name, server := range own.Servers {
			server.Dir, server.CAFile = own.Resolve(server.Dir), own.Resolve(server.CAFile)
			servers[name] = server
		}
		maps.Copy(servers, cfg.Servers)
		cfg.Servers = servers
	}
	// Only the config that names a secret keeps it from the servers that we start.
	for name, value := range link.Secrets {
		if cfg.Path() == link.Config {
			errs = append(errs, os.Setenv(name, value))
		}
	}
	return cfg, errors.Join(errs...)
}
