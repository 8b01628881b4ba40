// Package webhook announces requests for approval to a URL, as signed JSON or
// as a Slack message. An announcement never delays a call, and holds nothing
// that could answer one.
package webhook

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
)

const (
	attempts    = 5
	firstDelay  = time.Second // it triples with each retry
	maxDelay    = 30 * time.Second
	closingWait = 250 * time.Millisecond // between retries, once the process is ending
	attemptTime = 10 * time.Second
	flushTime   = 3 * time.Second
	maxQueued   = 256
	maxSending  = 4
)

// Options configure a Sender.
type Options struct {
	URL     string
	Secret  string // signs messages; after "whsec_" it is base64
	Slack   bool
	Args    bool   // include the arguments, with secrets masked
	Console string // the URL that messages link to
	Warn    func(message string)
}

// A Sender delivers announcements in the background.
type Sender struct {
	options Options
	key     []byte
	client  *http.Client
	ctx     context.Context // ends when the time to flush is up
	abort   context.CancelFunc
	closing chan struct{}
	queued  chan struct{}
	sending chan struct{}

	mu      sync.Mutex
	closed  bool
	pending sync.WaitGroup
}

// New returns a Sender. Its errors and warnings never show the URL, which can be a secret.
func New(o Options) (*Sender, error) {
	if u, err := url.Parse(o.URL); err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("webhook.url is not an http or https URL")
	}
	key := []byte(o.Secret)
	if encoded, found := strings.CutPrefix(o.Secret, "whsec_"); found {
		var err error
		if key, err = base64.StdEncoding.DecodeString(encoded); err != nil {
			return nil, errors.New("webhook.secret starts with whsec_, so the rest of it must be base64")
		}
	}
	if len(key) == 0 && !o.Slack {
		return nil, errors.New("webhook.secret is empty")
	}
	s := &Sender{
		options: o, key: key, closing: make(chan struct{}), queued: make(chan struct{}, maxQueued), sending: make(chan struct{}, maxSending),
		client: &http.Client{Timeout: attemptTime, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }},
	}
	s.ctx, s.abort = context.WithCancel(context.Background())
	return s, nil
}

// Announce starts the delivery of one message, and returns at once.
func (s *Sender) Announce(w enforce.Waiting) {
	warn := func(err error) { s.options.Warn(fmt.Sprintf("the webhook did not get request %.8s: %v", w.ID, err)) }
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return
	}
	select {
	case s.queued <- struct{}{}:
	default:
		warn(fmt.Errorf("%d messages are waiting already", maxQueued))
		return
	}
	s.pending.Go(func() {
		defer func() { <-s.queued }()
		if err := s.deliver(&w); err != nil {
			warn(err)
		}
	})
}

// Close gives the messages that are under way a few seconds to get out.
func (s *Sender) Close() {
	s.mu.Lock()
	if !s.closed {
		s.closed = true
		close(s.closing)
	}
	s.mu.Unlock()
	defer s.abort()
	defer time.AfterFunc(flushTime, s.abort).Stop()
	s.pending.Wait()
}

func (s *Sender) deliver(w *enforce.Waiting) error {
	body, err := s.options.message(w)
	if err != nil {
		return err
	}
	for attempt, delay := 1, firstDelay; ; attempt, delay = attempt+1, delay*3 {
		retry, after, err := s.post(w.ID, body)
		switch {
		case err != nil && s.ctx.Err() != nil:
			return errors.New("it had not answered when this process ended")
		case !retry:
			return err
		case attempt == attempts:
			return fmt.Errorf("%w, in the last of %d attempts", err, attempts)
		}
		select {
		case <-time.After(min(max(delay, after), maxDelay)):
		case <-s.closing:
			time.Sleep(closingWait)
		}
	}
}

// post makes one attempt, and reports whether and when another could succeed.
func (s *Sender) post(id string, body []byte) (retry bool, after time.Duration, err error) {
	s.sending <- struct{}{}
	defer func() { <-s.sending }()
	request, err := http.NewRequestWithContext(s.ctx, http.MethodPost, s.options.URL, bytes.NewReader(body))
	if err != nil {
		return false, 0, errors.New("its URL is not valid")
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("User-Agent", "gatekeeper")
	if len(s.key) > 0 { // as the Standard Webhooks specification has it
		now := strconv.FormatInt(time.Now().Unix(), 10)
		mac := hmac.New(sha256.New, s.key)
		fmt.Fprintf(mac, "%s.%s.%s", id, now, body)
		request.Header.Set("Webhook-Id", id)
		request.Header.Set("Webhook-Timestamp", now)
		request.Header.Set("Webhook-Signature", "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
	}
	response, err := s.client.Do(request)
	if err != nil {
		return true, 0, errors.Unwrap(err) // the wrapper names the URL
	}
	response.Body.Close()
	status := response.StatusCode
	if status/100 == 2 {
		return false, 0, nil
	}
	seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16) // 0 leaves the usual delay
	retry = status >= 500 || status == http.StatusRequestTimeout || status == http.StatusTooManyRequests
	return retry, time.Duration(seconds) * time.Second, fmt.Errorf("it answered with status %d", status)
}
