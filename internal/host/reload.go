package host

import (
	"context"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Polling sees what file events miss: an editor's rename, a swapped symlink, a network mount.
const reloadInterval = 250 * time.Millisecond

// WatchPolicy reloads the policy whenever the config or a pack changes, until the host closes.
// After each reload that works, it calls the functions that it is given.
func (h *Host) WatchPolicy(then ...func()) {
	files := h.policyFilesOf(h.config)
	if len(files) == 0 || h.exec != nil { // under exec, the policy is fixed for the run
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	var done sync.WaitGroup
	h.stopWatching = func() { cancel(); done.Wait() }
	loaded, edited := fingerprint(files)
	if edited.After(h.opened) { // perhaps after it was read
		loaded = ""
	}
	done.Go(func() {
		ticker := time.NewTicker(reloadInterval)
		defer ticker.Stop()
		for before := loaded; ; {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
			}
			// Half a file may be a valid and looser policy, so wait until it stands still.
			now, _ := fingerprint(files)
			if now != loaded && now == before {
				was := h.CurrentConfig()
				if more := h.reload(ctx); more != nil && !slices.Equal(more, files) {
					files = more
					now, _ = fingerprint(more)
				}
				loaded = now
				for _, do := range then {
					if h.CurrentConfig() != was {
						do()
					}
				}
			}
			before = now
		}
	})
}

func (h *Host) policyFilesOf(cfg *config.File) (files []string) {
	for _, scope := range cfg.Scopes() {
		p, _ := cfg.Policy(scope, h.Rules) // reload reports an error
		files = append(files, policyFiles(cfg, p)...)
	}
	slices.Sort(files)
	return slices.Compact(files)
}

// fingerprint returns a text that changes with any file under some paths, and when the last of them did.
func fingerprint(paths []string) (text string, edited time.Time) {
	var b strings.Builder
	for _, root := range paths {
		root, _ = filepath.EvalSymlinks(root) // a missing file leaves no mark, which is a change too
		_ = filepath.WalkDir(root, func(path string, e fs.DirEntry, err error) error {
			if err == nil && e.IsDir() && path != root && strings.HasPrefix(e.Name(), ".") {
				return fs.SkipDir
			}
			if info, err := os.Stat(path); err == nil && !info.IsDir() {
				fmt.Fprintln(&b, path, info.Size(), info.ModTime().UnixNano())
				if info.ModTime().After(edited) {
					edited = info.ModTime()
				}
			}
			return nil
		})
	}
	return b.String(), edited
}

// reload gives every gate its new policy, or none of them. It returns the files to watch, if it knows.
func (h *Host) reload(ctx context.Context) (files []string) {
	cfg, err := h.config, error(nil)
	if path := h.config.Path(); path != "" {
		cfg, err = config.Load(path)
		if err == nil && cfg.Empty() && !h.CurrentConfig().Empty() {
			err = fmt.Errorf("%s is now empty; restart to run with the defaults", path)
		}
	}
	changed := false
	if err == nil {
		files = h.policyFilesOf(cfg)
		changed, err = h.swapPolicies(ctx, cfg)
	}
	switch {
	case err != nil:
		h.Log.Error().Msgf("keeping the old policy, as the new one does not load: %v", err)
		h.noteInRuns(&recorder.Notice{Kind: "policy-error", Message: "The old policy was kept: " + err.Error()})
	case changed:
		h.noteInRuns(nil)
	}
	return files
}

// swapPolicies compiles every policy first, without the lock, so that calls go on and a fault changes nothing.
func (h *Host) swapPolicies(ctx context.Context, cfg *config.File) (changed bool, err error) {
	h.mu.Lock()
	scopes := slices.AppendSeq(cfg.Scopes(), maps.Keys(h.gates))
	h.mu.Unlock()
	next := map[config.Scope]*enforce.Gate{}
	for _, scope := range scopes {
		if scope = cfg.Rescope(scope); next[scope] != nil {
			continue
		}
		if next[scope], err = h.compile(ctx, cfg, scope); err != nil {
			return false, err
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.current.Store(cfg)
	digests := map[string]bool{}
	for scope, gate := range h.gates {
		fresh := next[cfg.Rescope(scope)]
		if fresh == nil { // the gate was made a moment ago, from the old config
			if fresh, err = h.compile(ctx, cfg, scope); err != nil {
				h.Log.Error().Msgf("keeping the old policy of one caller: %v", err)
				continue
			}
		}
		if gate.Adopt(fresh) {
			digests[gate.Policy().Digest] = true
		}
	}
	for scope, fresh := range next {
		if h.gates[scope] == nil {
			h.gates[scope], changed = fresh, true
		}
	}
	for _, digest := range slices.Sorted(maps.Keys(digests)) {
		h.Log.Info().Str("digest", digest).Msg("reloaded the policy")
		changed = true
	}
	return changed, nil
}

// noteInRuns records the current policy, and a notice if there is one, in the runs that are going.
func (h *Host) noteInRuns(notice *recorder.Notice) {
	h.eachJoined(func(run *enforce.Run) {
		if state, err := h.store.State(run.ID()); err != nil || state.Sealed {
			return
		}
		var records []*recorder.Record
		if notice != nil {
			records = append(records, &recorder.Record{Notice: notice})
		}
		if err := run.Record(records...); err != nil {
			h.Log.Error().Str("run", run.ID()).Msgf("recording the reload: %v", err)
		}
	})
}
