package cli

import (
	"bytes"
	"cmp"
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/config"
	sender "github.com/gatekeeper/gatekeeper/internal/webhook"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// maxAnnounced is how many of a run's requests are remembered as announced. No more can be open.
const maxAnnounced = 1000

// A webhook announces requests for approval. A nil one announces nothing.
type webhook struct {
	session *session
	sender  *sender.Sender
	unset   error // why there is no sender

	closing   chan struct{}
	following sync.WaitGroup
}

func (s *session) startWebhook() (*webhook, error) {
	cfg := s.config.Webhook
	if cfg.URL == "" {
		return nil, nil
	}
	w := &webhook{session: s, closing: make(chan struct{})}
	address, noURL := cfg.URL.Expand()
	secret, noSecret := cfg.Secret.Expand()
	// An unset variable must not stop every call. Under exec it is hidden on purpose.
	if w.unset = errors.Join(noURL, noSecret); w.unset != nil && s.owner != recorder.OwnerExec {
		return w, nil
	} else if w.unset != nil {
		return nil, s.config.Source.Errorf("webhook", "webhook: %w", w.unset)
	}
	var err error
	w.sender, err = sender.New(sender.Options{
		URL: address, Secret: secret, Slack: cfg.Format == "slack", Args: cfg.Args, Console: consoleURL(s.config.Console),
		Claim: w.claim, Warn: func(message string) { s.log.Warn().Msg(message) },
	})
	if err != nil {
		return nil, s.config.Source.Errorf("webhook", "%w", err)
	}
	return w, nil
}

// consoleURL returns where operators reach the console of a config.
func consoleURL(c config.Console) string {
	host, port, err := net.SplitHostPort(cmp.Or(c.Listen, defaultConsole))
	if err != nil {
		port = c.Listen
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	scheme := "http://"
	if c.TLS.Cert != "" {
		scheme = "https://"
	}
	return cmp.Or(strings.TrimSuffix(c.URL, "/"), scheme+net.JoinHostPort(host, port))
}

func (w *webhook) announce(request enforce.Waiting) {
	switch {
	case w == nil:
	case w.sender != nil:
		w.sender.Announce(request)
	default:
		if state, err := w.session.store.State(request.Run); err != nil || state.Owner != recorder.OwnerExec {
			w.session.log.Warn().Msgf("the webhook did not get request %.8s: %v", request.ID, w.unset)
		}
	}
}

// follow announces the requests of exec's run until the webhook closes. The proxies
// and hooks that hold them are started by the agent, and so lack the webhook's variables.
func (w *webhook) follow(run string) {
	if w == nil || w.sender == nil {
		return
	}
	w.following.Go(func() {
		seen := map[string]bool{}
		for ended := false; !ended; {
			select {
			case <-w.closing:
				ended = true
			case <-time.After(500 * time.Millisecond):
			}
			list, _ := enforce.Operator{Store: w.session.store}.Pending() // `pending` tells of what cannot be read
			for _, request := range list {
				if request.Run == run && !seen[request.ID] {
					seen[request.ID] = true
					w.sender.Announce(request)
				}
			}
		}
	})
}

// claim lets only one process of a run announce a request. If the store cannot say, twice is better than never.
func (w *webhook) claim(request *enforce.Waiting) bool {
	first := true
	_ = w.session.store.Files().Edit(recorder.RunFile(request.Run, "announced"), func(old []byte) ([]byte, error) {
		ids := bytes.Fields(old)
		if first = !bytes.Contains(old, []byte(request.ID)); !first {
			return nil, nil
		}
		return bytes.Join(slices.Concat(ids[max(len(ids)-maxAnnounced, 0):], [][]byte{[]byte(request.ID)}), []byte("\n")), nil
	})
	return first
}

func (w *webhook) close() {
	if w != nil && w.sender != nil {
		close(w.closing)
		w.following.Wait()
		w.sender.Close()
	}
}
