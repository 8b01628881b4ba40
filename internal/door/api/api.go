// Package api is the door for programs that call plain functions, and for hooks on
// other machines. They ask before a call (decide.go), and report its end (result.go).
// Gatekeeper sees nothing run, so every record says that it is the caller's word.
//
// What is known of each call is in the store (note.go), so any replica can take any request.
package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/base/webguard"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/host/remote"
)

const transport = "api"

// A Door serves the decision API. It checks Host and Origin, but authenticates nobody.
type Door struct {
	host   *host.Host
	guard  webguard.Guard
	intake *intake
	runs   *openRuns

	draining context.Context // ends when Shutdown starts
	drain    context.CancelFunc
	serving  sync.RWMutex // each request holds it for reading
}

// New returns a Door. Call [Door.Shutdown] before the host is closed.
func New(h *host.Host) *Door {
	cfg := h.Config()
	d := &Door{
		host: h, intake: newIntake(cfg.Limits), runs: newOpenRuns(h, cfg.Serve.IdleTime()),
		guard: webguard.Guard{Hosts: cfg.Serve.Hosts, Origins: cfg.Serve.Origins, Methods: http.MethodPost, Expose: remote.HeaderResult + ", WWW-Authenticate"},
	}
	d.draining, d.drain = context.WithCancel(context.Background())
	return d
}

// A visit is one request.
type visit struct {
	*Door
	request *http.Request
	caller  string
	body    []byte
	header  http.Header // of the reply
}

// A route returns what to reply: a value to encode, or the bytes of one.
type route func(*visit, context.Context) (any, error)

func routes() map[string]route {
	return map[string]route{
		remote.RouteDecide: (*visit).decide, remote.RouteResult: (*visit).result,
		remote.RoutePrompt: (*visit).prompt, remote.RouteEnd: (*visit).end,
	}
}

func problem(status int, format string, args ...any) error {
	return &remote.Problem{Status: status, Text: fmt.Sprintf(format, args...)}
}

func (d *Door) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !d.guard.Admits(w, r) {
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	reply, err := d.serve(w, r)
	if err != nil {
		p, ok := errors.AsType[*remote.Problem](err)
		if !ok {
			d.host.Log.Warn().Str("caller", auth.Caller(r)).Msgf("cannot answer %s: %v", r.URL.Path, err)
			p = &remote.Problem{Status: http.StatusServiceUnavailable, Text: "Gatekeeper cannot judge or record this now; an operator finds the cause in its log"}
		}
		w.WriteHeader(p.Status)
		reply = p
	}
	body, raw := reply.([]byte)
	if !raw {
		body, _ = json.Marshal(reply, jsontext.AllowInvalidUTF8(true)) // these types always encode
	}
	_, _ = w.Write(body) // the client has left
}

func (d *Door) serve(w http.ResponseWriter, r *http.Request) (any, error) {
	handle := routes()[r.URL.Path]
	if handle == nil {
		return nil, problem(http.StatusNotFound, "there is no such route; POST to /v1/decide, /v1/result, /v1/prompt or /v1/end")
	}
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		return nil, problem(http.StatusMethodNotAllowed, "send this with POST")
	}
	v := &visit{Door: d, request: r, caller: auth.Caller(r), header: w.Header()}
	body, free, err := d.intake.read(w, r, v.caller)
	defer free()
	if err != nil {
		return nil, err
	}
	v.body = body
	d.serving.RLock()
	defer d.serving.RUnlock()
	if d.draining.Err() != nil {
		return nil, problem(http.StatusServiceUnavailable, "Gatekeeper is shutting down; send the request again")
	}
	return handle(v, r.Context())
}

// Shutdown refuses new requests, gives up held calls, waits for the others until ctx ends, and leaves the runs.
func (d *Door) Shutdown(ctx context.Context) {
	d.drain()
	ctx, quiet := context.WithCancel(ctx)
	go func() {
		d.serving.Lock()
		defer d.serving.Unlock()
		quiet()
	}()
	<-ctx.Done()
	d.runs.leave(func(seat) bool { return true })
}

func (v *visit) prompt(ctx context.Context) (any, error) {
	var p remote.Prompt
	if err := v.decode(&p); err != nil {
		return nil, err
	}
	if cmp.Or(p.Prompt, p.Plan, p.Agent, p.Model) == "" {
		return nil, problem(http.StatusBadRequest, `there is nothing to record; give the text as "prompt"`)
	}
	in, err := v.join(ctx, p.Scope, "")
	if err != nil {
		return nil, err
	}
	defer in.release()
	if p.Prompt != "" && !p.Elsewhere {
		v.host.Prompted(ctx, in.gate, in.run.ID(), "", p.Prompt)
	}
	return struct{}{}, errors.Join(
		host.Text{Kind: "spec", Body: p.Prompt, Reported: true, Caller: v.caller}.Record(in.gate, in.run),
		host.Text{Kind: "plan", Body: p.Plan, Reported: true, Caller: v.caller}.Record(in.gate, in.run),
	)
}
