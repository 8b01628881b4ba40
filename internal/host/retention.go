package host

import (
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/state"
)

const retainEvery = time.Hour

// retainLater applies the config's retention in a process of its own, so that no call waits for it.
func (h *Host) retainLater() {
	cfg := h.CurrentConfig()
	if !cfg.Retention.On() {
		return
	}
	mark := filepath.Join(h.store.Home(), filepath.FromSlash(state.RetentionMark))
	if info, err := os.Stat(mark); err == nil && time.Since(info.ModTime()).Abs() < retainEvery {
		return
	}
	if err := startPrune(mark, cfg.Path()); err != nil {
		h.Log.Warn().Msgf("cannot apply the retention (%v); `gatekeeper evidence prune` does it", err)
	}
}

func startPrune(mark, config string) error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(mark), 0o700); err != nil {
		return err
	}
	if err := os.WriteFile(mark, []byte("\n"), 0o600); err != nil {
		return err
	}
	prune := exec.Command(program, "evidence", "prune", "--config="+config)
	prune.SysProcAttr = detached()
	if err := prune.Start(); err != nil {
		return err
	}
	go prune.Wait() //nolint:errcheck // only so that it leaves no zombie, should this process stay
	return nil
}
