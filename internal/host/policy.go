package host

import (
	"os"
	"path/filepath"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent/install"
	"github.com/gatekeeper/gatekeeper/internal/config"
)

// Policy returns a scope's policy under a config, with o.Rules laid over it.
func (o Options) Policy(cfg *config.File, scope config.Scope) (enforce.Policy, error) {
	p, err := cfg.Policy(scope, o.Rules)
	if err != nil {
		return p, err
	}
	p.Protect = o.protected(cfg, p)
	if cfg.Rollback.When == config.RollbackOnViolation && p.Mode == enforce.Autonomous {
		p.HaltOn = cfg.Rollback.Rules
		if p.HaltOn == nil {
			p.HaltOn = []string{"*"}
		}
	}
	return p, nil
}

// protected lists what an agent could change to get round the policy.
func (o Options) protected(cfg *config.File, p enforce.Policy) []string {
	paths := append(policyFiles(cfg, p), clientSettings(p.Workspace)...)
	if dir, err := config.Dir(); err == nil {
		paths = append(paths, dir)
	}
	if program, err := os.Executable(); err == nil {
		paths = append(paths, program)
	}
	if key, err := filepath.Abs(o.KeyFile); err == nil && o.KeyFile != "" {
		paths = append(paths, "secret:"+key)
	}
	for _, key := range []string{cfg.Auth.TLS.Key, cfg.Console.TLS.Key, cfg.Hook.TokenFile} {
		if key != "" {
			paths = append(paths, "secret:"+cfg.Resolve(key))
		}
	}
	if cfg.Hook.CAFile != "" {
		paths = append(paths, cfg.Resolve(cfg.Hook.CAFile))
	}
	return paths
}

// policyFiles lists the files and folders that a policy was read from.
func policyFiles(cfg *config.File, p enforce.Policy) (paths []string) {
	if cfg.Path() != "" {
		paths = append(paths, cfg.Path())
	}
	for _, pack := range p.Packs {
		if filepath.IsAbs(pack.Ref) {
			paths = append(paths, pack.Ref)
		}
	}
	for _, l := range p.Layers {
		paths = append(paths, policyFiles(&config.File{}, l.Policy)...)
	}
	return paths
}

// clientSettings lists the absolute paths of the settings that install Gatekeeper in a client. workspace may be empty.
func clientSettings(workspace string) []string {
	here, _ := filepath.Abs(".") // without a working directory no gate is made
	paths := install.Protected(here)
	if workspace != "" && workspace != here {
		paths = append(paths, install.Protected(workspace)...)
	}
	return paths
}
