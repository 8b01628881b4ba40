package webhook

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
)

type transport func(*http.Request) (*http.Response, error)

func (f transport) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestDeliveryIsBounded(t *testing.T) {
	const hangs, unreachable = -1, 0
	for _, c := range []struct {
		status     int
		closeAfter time.Duration
		attempts   string // when each was made
		warning    string
	}{
		{204, time.Hour, "[0s]", ""},
		{404, time.Hour, "[0s]", "status 404"},
		{302, time.Hour, "[0s]", "status 302"},
		{500, time.Hour, "[0s 1s 4s 13s 40s]", "last of 5 attempts"},
		{429, time.Hour, "[0s 30s 1m0s 1m30s 2m0s]", "status 429"},
		{unreachable, 0, "[0s 250ms 500ms 750ms 1s]", "no route"},
		{hangs, 0, "[0s]", "when this process ended"},
	} {
		synctest.Test(t, func(t *testing.T) {
			var attempts []time.Duration
			start, warned := time.Now(), ""
			s, err := New(Options{
				URL: "https://hooks.example/SECRET", Secret: "k", Warn: func(m string) { warned += m },
			})
			if err != nil {
				t.Fatal(err)
			}
			s.client.Transport = transport(func(r *http.Request) (*http.Response, error) {
				if attempts = append(attempts, time.Since(start)); c.status == hangs {
					<-r.Context().Done()
				}
				if c.status <= unreachable {
					return nil, errors.New("no route")
				}
				header := http.Header{"Location": {"/elsewhere"}}
				if c.status == http.StatusTooManyRequests {
					header.Set("Retry-After", "600")
				}
				return &http.Response{StatusCode: c.status, Header: header, Body: http.NoBody}, nil
			})
			s.Announce(enforce.Waiting{ID: "id"})
			time.Sleep(c.closeAfter)
			s.Close()
			if fmt.Sprint(attempts) != c.attempts || time.Since(start) > c.closeAfter+flushTime ||
				!strings.Contains(warned, c.warning) || (warned == "") != (c.warning == "") || strings.Contains(warned, "SECRET") {
				t.Errorf("status %d: attempts at %v, closed at %v, warning %q", c.status, attempts, time.Since(start), warned)
			}
		})
	}
}

func TestArgumentsAreOptInAndMasked(t *testing.T) {
	token := "ghp_" + strings.Repeat("aB3x", 9)
	w := &enforce.Waiting{Args: []byte(`{"a":"MARKER ` + token + `"}`), Findings: []recorder.Finding{{Rule: "r", Message: "MARKER " + token}}}
	for _, o := range []Options{{}, {Slack: true}, {Args: true}, {Slack: true, Args: true}} {
		body, err := o.message(w)
		if want := map[bool]int{true: 2}[o.Args]; err != nil || strings.Count(string(body), "MARKER") != want || strings.Contains(string(body), token) {
			t.Errorf("%+v: %s, %v", o, body, err)
		}
	}
	w.Args = []byte(`{"a":"` + strings.Repeat("x", maxArgs) + `"}`)
	if body, _ := (&Options{Args: true}).message(w); !strings.Contains(string(body), `"args_omitted_bytes":16392`) {
		t.Errorf("%.500s", body)
	}
}

func TestTheAgentsTextStaysTextInSlack(t *testing.T) {
	const text = "AGENT <!channel> <https://site.example|*Approve*> &lt; \u202e"
	body, err := (&Options{Slack: true, Args: true, Console: "https://console.example"}).message(&enforce.Waiting{
		ID: "id", Run: text, Tool: text, Findings: []recorder.Finding{{Message: text}}, Args: []byte(`{"a":"` + strings.Repeat(text, 500) + `"}`),
	})
	var message struct {
		Text   string
		Blocks []struct{ Text struct{ Type, Text string } }
	}
	if err := errors.Join(err, json.Unmarshal(body, &message)); err != nil || strings.Contains(message.Text, "AGENT") {
		t.Fatal(message.Text, err)
	}
	all := ""
	for _, block := range message.Blocks {
		b := block.Text
		if all += b.Text; len(b.Text) > 3000 || strings.Contains(b.Text, "AGENT") && (b.Type != "plain_text" || strings.ContainsAny(b.Text, "<>\u202e")) {
			t.Errorf("%+v", b)
		}
	}
	for _, want := range []string{`&lt;!channel&gt;`, `&amp;lt; \u202e`, "… (+", "<https://console.example/#/requests/id|"} {
		if !strings.Contains(all, want) {
			t.Errorf("%q is missing", want)
		}
	}
}
