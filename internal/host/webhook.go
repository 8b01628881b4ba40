package host

import (
	"errors"
	"fmt"

	"github.com/gatekeeper/gatekeeper/enforce"
	sender "github.com/gatekeeper/gatekeeper/internal/operator/webhook"
)

// A webhook announces requests for approval. A nil one announces nothing.
type webhook struct {
	sender *sender.Sender
	unset  error // why there is no sender
	warn   func(message string)
}

func (h *Host) startWebhook() (*webhook, error) {
	cfg := h.config.Webhook
	if cfg.URL == "" {
		return nil, nil
	}
	w := &webhook{warn: func(message string) { h.Log.Warn().Msg(message) }}
	address, noURL := cfg.URL.Expand()
	secret, noSecret := cfg.Secret.Expand()
	// Clients pass few variables on, and one that is missing or empty must not stop every call.
	switch w.unset = errors.Join(noURL, noSecret); {
	case w.unset != nil:
	case address == "":
		w.unset = errors.New("the variable in webhook.url is empty")
	case secret == "" && cfg.Format != "slack":
		w.unset = errors.New("the variable in webhook.secret is empty")
	}
	if w.unset != nil {
		return w, nil
	}
	var err error
	w.sender, err = sender.New(sender.Options{
		URL: address, Secret: secret, Slack: cfg.Format == "slack", Args: cfg.Args, Console: h.config.Console.Address(), Warn: w.warn,
	})
	if err != nil {
		return nil, h.config.Source.Errorf("webhook", "%w", err)
	}
	return w, nil
}

func (w *webhook) announce(request enforce.Waiting) {
	if w != nil && w.sender != nil {
		w.sender.Announce(request)
	} else if w != nil {
		w.warn(fmt.Sprintf("the webhook did not get request %.8s: %v", request.ID, w.unset))
	}
}

func (w *webhook) close() {
	if w != nil && w.sender != nil {
		w.sender.Close()
	}
}
