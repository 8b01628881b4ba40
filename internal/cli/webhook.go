package cli

import (
	"github.com/gatekeeper/gatekeeper/enforce"
)

// A webhook announces requests for approval. A nil one announces nothing.
type webhook struct{}

func (s *session) startWebhook() (*webhook, error) { return nil, nil }

func (w *webhook) announce(enforce.Waiting) {}

func (w *webhook) close() {}
