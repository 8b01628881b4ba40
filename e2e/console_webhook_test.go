package e2e

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// announceTo gives the sandbox a webhook that fails its first delivery, and
// returns the messages that arrive after that with a good signature.
func announceTo(t *testing.T, s *harness.Sandbox, keys string) *harness.Buffer {
	var tried atomic.Bool
	got := &harness.Buffer{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a part fails the signature
		mac := hmac.New(sha256.New, []byte("the-key"))
		fmt.Fprintf(mac, "%s.%s.%s", r.Header.Get("webhook-id"), r.Header.Get("webhook-timestamp"), body)
		if !tried.Swap(true) {
			w.WriteHeader(http.StatusBadGateway)
		} else if r.Header.Get("webhook-signature") == "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)) {
			fmt.Fprintln(got, string(body))
		}
	}))
	t.Cleanup(server.Close)
	s.Env = append(s.Env, "HOOK_URL="+server.URL, "HOOK_KEY=whsec_"+base64.StdEncoding.EncodeToString([]byte("the-key")))
	approvedMode(s, "approval: {hold: 0s}\nwebhook: {url: '${HOOK_URL}', secret: '${HOOK_KEY}'}\n"+keys)
	return got
}

func TestAWebhookGetsOutOfAShortLivedProxy(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	got := announceTo(t, s, "console: {url: 'https://console.example/'}")
	c := s.Connect(s.FileServer(), "--run", "r")
	c.Call("write_file", fileArgs(s, "MARKER", "MARKER"))
	c.Call("write_file", fileArgs(s, "MARKER", "MARKER")) // a repeat is no new request
	c.Close()
	wantParts(t, got.String(), `"url":"https://console.example/#/requests/`+s.Pending(1)[0].ID+`"`, `"tool":"write_file"`, `"type":"approval.requested"`)
	if strings.Contains(got.String(), "MARKER") || strings.Count(got.String(), "\n") != 1 {
		t.Errorf("it has arguments, or came twice: %s", got)
	}
}

// heldHookEvent is a command that Approved mode holds.
const heldHookEvent = `{"hook_event_name":"PreToolUse","session_id":"r","tool_use_id":"t1","tool_name":"Bash","tool_input":{"command":"make"}}`

func TestAWebhookGetsOutOfAHook(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	got := announceTo(t, s, "")
	hook := s.Command("hook", "claude")
	hook.Stdin = strings.NewReader(heldHookEvent)
	out, err := hook.CombinedOutput()
	harness.Must(t, err)
	wantParts(t, string(out), "pending")
	wantParts(t, got.String(), `"url":"http://127.0.0.1:8751/#/requests/`+s.Pending(1)[0].ID+`"`, `"tool":"Bash"`)
}

func TestAWebhookGetsOutOfExecWhichHidesItsSecret(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	got := announceTo(t, s, "")
	s.Write("event.json", heldHookEvent)
	out := s.OK("exec", "--run", "task", "--", "sh", "-c", `echo "key=$HOOK_KEY."; gatekeeper hook claude < event.json`)
	wantParts(t, out, "key=.", "pending")
	wantParts(t, got.String(), s.Pending(1)[0].ID, `"run":"task"`)
	if strings.Count(got.String(), "\n") != 1 {
		t.Errorf("it came twice: %s", got)
	}
}
