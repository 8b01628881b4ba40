package cli

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/internal/task/soak"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

const (
	charterFile    = "exec.json"
	signatureFile  = "exec.sig" // beside it: a key's id, a space, and its signature in base64
	charterVersion = 1
)

// A charter is what exec lays down for a run. It lies with the run while exec
// does, so that it also binds a proxy that exec did not start, such as `serve`.
type taskCharter struct {
	Version int `json:"version"`
	// Policies holds one for "", and one for each server with rules of its own.
	Policies map[string]pinnedPolicy `json:"policies"`
	Faults   *soak.Faults            `json:"faults,omitempty"`
}

// A pinnedPolicy names its packs by path, so its digest shows whether they have changed.
type pinnedPolicy struct {
	Digest string         `json:"digest"`
	Policy enforce.Policy `json:"policy"`
}

// newCharter fixes the policy of a config and this command's flags, with any further packs.
func (s *session) newCharter(ctx context.Context, cfg *config.File, packs ...rego.Source) (*taskCharter, error) {
	c := &taskCharter{Version: charterVersion, Policies: map[string]pinnedPolicy{}}
	for _, scope := range cfg.Scopes() {
		if scope.Caller != "" {
			continue
		}
		p, err := s.policy(cfg, scope)
		if err == nil && p.Workspace == "" {
			p.Workspace, err = os.Getwd() // ours, not that of each proxy
		}
		if err != nil {
			return nil, err
		}
		for _, pack := range packs {
			if !slices.ContainsFunc(p.Packs, func(have rego.Source) bool { return strings.EqualFold(have.Ref, pack.Ref) }) {
				p.Packs = append(p.Packs, pack)
				p.Protect = append(p.Protect, policyFiles(cfg, p)...)
			}
		}
		p.Protect = append(p.Protect, charter.Dir())
		gate, err := s.newGate(ctx, p)
		if err != nil {
			return nil, cfg.Locate(err)
		}
		c.Policies[scope.Server] = pinnedPolicy{gate.Policy().Digest, p}
		gate.Close()
	}
	return c, nil
}

func parseCharter(data []byte) (*taskCharter, error) {
	c, dec := &taskCharter{}, json.NewDecoder(bytes.NewReader(data))
	dec.DisallowUnknownFields() // a setting that we do not know is one that we would not enforce
	if err := dec.Decode(c); err != nil || c.Version != charterVersion {
		return nil, errors.Join(errors.New("the policy that exec has stored cannot be read; use one release of Gatekeeper for exec, proxies and hooks"), err)
	}
	return c, nil
}

// charterMessage is what is signed. It names the run, so that a charter cannot be copied to another.
func charterMessage(run string, text []byte) []byte {
	return fmt.Appendf(nil, "gatekeeper exec policy v1\n%q\n%s", run, text)
}

// lay stores the charter of a run, signed: whoever can write to a shared database must not thereby choose a policy.
func (c *taskCharter) lay(store *recorder.Store, run string) error {
	text, err := json.Marshal(c)
	if err != nil {
		return err
	}
	key, id, err := store.Keys().Signing()
	if err != nil {
		return err
	}
	signature := base64.StdEncoding.EncodeToString(ed25519.Sign(key, charterMessage(run, text)))
	if err := store.Files().Put(recorder.RunFile(run, signatureFile), []byte(id+" "+signature)); err != nil {
		return err
	}
	return store.Files().Put(recorder.RunFile(run, charterFile), text)
}

func checkCharter(store *recorder.Store, run string, text []byte) error {
	line, err := store.Files().Get(recorder.RunFile(run, signatureFile))
	if err != nil {
		return err
	}
	id, encoded, _ := strings.Cut(string(line), " ")
	key, err := store.Keys().Public(id)
	if err != nil {
		return fmt.Errorf("%w; if exec runs with another state folder, give its key to `gatekeeper keys trust --approvals`", err)
	}
	if signature, err := base64.StdEncoding.DecodeString(encoded); err != nil || !ed25519.Verify(key, charterMessage(run, text), signature) {
		return errors.New("it is not what was signed")
	}
	return nil
}

func withdrawCharter(store *recorder.Store, run string) error {
	if err := store.Files().Delete(recorder.RunFile(run, charterFile)); err != nil {
		return err
	}
	return store.Files().Delete(recorder.RunFile(run, signatureFile))
}

// keepExecOut fails if an exec is running a run, and lets none start until unlock.
func keepExecOut(store *recorder.Store, run string) (unlock func(), err error) {
	unlock, err = store.Files().Lock(execLock(run), false)
	if errors.Is(err, recorder.ErrBusy) {
		err = fmt.Errorf("the agent of run %q is still running; end its `gatekeeper exec` first", run)
	}
	return unlock, err
}

// A governor judges the calls of a run that exec owns.
type governor struct {
	*taskCharter
	text    []byte // the charter as it is stored
	session *session
	gates   map[string]*enforce.Gate
}

// governing returns the governor of a run, or nil if no exec owns it.
func (s *session) governing(run string) (*governor, error) {
	data, err := s.store.Files().Get(recorder.RunFile(run, charterFile))
	if errors.Is(err, fs.ErrNotExist) && s.exec == nil {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("reading the policy of the run's exec: %w", err)
	}
	if err := checkCharter(s.store, run, data); err != nil {
		return nil, fmt.Errorf("the policy that is stored for run %q has no valid signature: %w", run, err)
	}
	c, err := parseCharter(data)
	if err != nil {
		return nil, err
	}
	return &governor{c, data, s, map[string]*enforce.Gate{}}, nil
}

// findGovernor brings s.governed up to date for a run. The caller holds s.mu.
func (s *session) findGovernor(run string) error {
	now, err := s.governing(run)
	if err != nil {
		return err
	}
	if before := s.governed[run]; before != nil {
		if now != nil && bytes.Equal(now.text, before.text) {
			return nil
		}
		before.Close()
	}
	s.governed[run] = now
	return nil
}

// gateNow returns the gate of a joined run, after a fresh look for its exec.
func (s *session) gateNow(ctx context.Context, key runKey) (*enforce.Gate, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.findGovernor(key.id); err != nil {
		return nil, err
	}
	return s.gateLocked(ctx, key.id, key.caller, key.server)
}

// gate returns the gate of a server. The caller holds the session's lock.
func (g *governor) gate(ctx context.Context, server string) (*enforce.Gate, error) {
	if _, own := g.Policies[server]; !own {
		server = ""
	}
	if gate := g.gates[server]; gate != nil {
		return gate, nil
	}
	gate, err := g.session.newGate(ctx, g.Policies[server].Policy)
	if err != nil {
		return nil, err
	}
	if gate.Policy().Digest != g.Policies[server].Digest {
		gate.Close()
		return nil, errors.New("a pack has changed since exec began the run, or exec is another release of Gatekeeper; put the pack back, or start again")
	}
	g.gates[server] = gate
	return gate, nil
}

// Close closes the gates.
func (g *governor) Close() {
	for _, gate := range g.gates {
		gate.Close()
	}
}

// open reads the config and opens the store. In a process that runs under exec,
// the run and the store are exec's, and nothing in the config can stop the start.
func (s *session) open() (*config.File, *recorder.Store, error) {
	link, err := charter.Find()
	switch {
	case err != nil:
		return nil, nil, err
	case link == nil:
		return s.openStore()
	case s.owner == recorder.OwnerExec:
		return nil, nil, fmt.Errorf("this already runs under `gatekeeper exec`, in run %q, and cannot start a run with another policy; run the command itself", link.Run)
	}
	s.exec, s.flags.run = link, link.Run
	cfg, err := s.configUnder(link)
	if err != nil {
		return nil, nil, err
	}
	store, err := recorder.OpenStore(recorder.Options{Home: link.Home, URL: link.Store, SyncEach: link.SyncEach})
	return cfg, store, err
}

// configUnder returns the config for all but the policy: the one that this command names, or else exec's.
func (s *session) configUnder(link *charter.Link) (*config.File, error) {
	errs := []error{os.Setenv("GATEKEEPER_HOME", link.Home)}
	load := func(path string) *config.File {
		cfg, err := config.Load(path)
		if err != nil {
			s.log.Warn().Msgf("going on under the policy of exec, without this config: %v", err)
		}
		return cfg
	}
	own := load(s.configPath)
	cfg := own
	if named := cmp.Or(s.configPath, os.Getenv("GATEKEEPER_CONFIG")) != ""; link.Config != "" && (own == nil || !named && own.Path() != link.Config) {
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
