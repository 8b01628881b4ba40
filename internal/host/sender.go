package host

import (
	"context"
	"os"
	"os/exec"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// SendLater sees to it that what has been written to a run is exported, without
// waiting for that: if the run has no sender, it starts one in the background.
func (p Process) SendLater(cfg *config.File, store *recorder.Store, run string) {
	if o, _ := p.OTelOptions(cfg); !o.Enabled() { // the sender reports bad settings
		return
	}
	name := recorder.RunFile(run, state.SenderWarning)
	if warning, _ := store.Files().Get(name); len(warning) > 0 { // usually there is none
		_ = store.Files().Edit(name, func(warning []byte) ([]byte, error) { // at worst it is printed again
			if len(warning) > 0 {
				p.Log.Warn().Msg(string(warning))
			}
			return []byte{}, nil
		})
	}
	if state.SendingSpans(store, run) {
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

// Send is the work of the background sender that [Process.SendLater] starts. It has no terminal.
func (p Process) Send(ctx context.Context, cfg *config.File, store *recorder.Store, run string) error {
	for _, err := range store.Records(run, 0) {
		if err != nil {
			return err
		}
		break
	}
	bridge := p.liveBridge(cfg, store, func(message string) {
		_ = store.Files().Edit(recorder.RunFile(run, state.SenderWarning), func(old []byte) ([]byte, error) { // there is nobody else to tell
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
