package console

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"strconv"
	"strings"
	"time"

	strict "github.com/go-json-experiment/json"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/operator"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	apiRoot    = "/api/v1/"
	maxBody    = 16 << 10
	maxSeconds = 10 * 365 * 24 * 3600
)

// The bodies that the server and the client share.
type (
	answerBody struct {
		Reason  string `json:"reason,omitempty"`
		Always  bool   `json:"always,omitempty"`
		Seconds *int64 `json:"for_seconds,omitempty"`
		// Rules stand in place of those that the request offers to remember.
		Remember bool     `json:"remember,omitempty"`
		Rules    []string `json:"rules,omitempty"`
	}
	haltBody struct {
		Reason string `json:"reason,omitempty"`
	}
	resumeBody struct {
		Reason string          `json:"reason,omitempty"`
		Budget recorder.Budget `json:"budget,omitzero"`
	}
	// A list holds what could be read, and Problem tells of the rest.
	requestList struct {
		Requests []enforce.Waiting `json:"requests"`
		Problem  string            `json:"problem,omitempty"`
	}
	grantList struct {
		Grants  []operator.Grant `json:"grants"`
		Problem string           `json:"problem,omitempty"`
	}
	ruleList struct {
		Rules   []operator.Remembered `json:"rules"`
		Problem string                `json:"problem,omitempty"`
	}
	failure struct {
		Code    string `json:"code"`
		Message string `json:"error"`
	}
)

// A badRequest is a fault in how the API was called.
type badRequest struct{ error }

// mountAPI has every route that takes an operator's token.
func (s *server) mountAPI() {
	route := func(method, path string, handle func(operator.Desk, *http.Request) (any, error)) {
		s.routes.HandleFunc(method+" "+apiRoot+path, func(w http.ResponseWriter, r *http.Request) { s.call(w, r, handle) })
	}
	route("GET", "me", func(d operator.Desk, _ *http.Request) (any, error) {
		return map[string]string{"name": d.Operator.Name}, nil
	})
	route("GET", "requests", func(d operator.Desk, r *http.Request) (any, error) {
		list, err := d.Pending(r.Context())
		return requestList{list, problem(err)}, nil
	})
	route("GET", "requests/{id}", func(d operator.Desk, r *http.Request) (any, error) { return s.queue.find(d, r.PathValue("id")) })
	route("GET", "requests/{id}/layout", s.layout)
	route("GET", "queue", s.watchQueue)
	route("POST", "requests/{id}/approve", func(d operator.Desk, r *http.Request) (any, error) { return answer(d, r, true) })
	route("POST", "requests/{id}/deny", func(d operator.Desk, r *http.Request) (any, error) { return answer(d, r, false) })
	route("GET", "grants", func(d operator.Desk, r *http.Request) (any, error) {
		run := r.URL.Query().Get("run")
		grants, err := d.Grants(r.Context(), run)
		if run != "" && err != nil {
			return nil, err
		}
		return grantList{grants, problem(err)}, nil
	})
	route("POST", "grants/{id}/revoke", func(d operator.Desk, r *http.Request) (any, error) { return d.Revoke(r.Context(), r.PathValue("id")) })
	route("GET", "rules", func(d operator.Desk, r *http.Request) (any, error) {
		answers, err := d.Remembered(r.Context())
		return ruleList{answers, problem(err)}, nil
	})
	route("POST", "rules/{id}/forget", func(d operator.Desk, r *http.Request) (any, error) { return d.Forget(r.Context(), r.PathValue("id")) })
	// A run's id is any text, even "..", so it goes in the query and not in the path.
	route("GET", "runs", s.runs)
	route("GET", "run", s.run)
	route("GET", "run/timeline", s.timeline)
	route("GET", "run/request", s.fate)
	route("GET", "run/verification", s.verification)
	route("GET", "run/call", s.callDetail)
	route("GET", "run/records", s.records)
	route("GET", "run/diff", s.diff)
	route("POST", "run/halt", halt)
	route("POST", "run/resume", resume)
	route("POST", "caller/halt", haltCaller)
	route("POST", "caller/resume", resumeCaller)
	route("GET", "search/runs", s.searchRuns)
	route("GET", "search/calls", s.searchCalls)
	route("GET", "search/projects", s.projects)
	for _, method := range []string{"GET", "POST"} {
		route(method, "", func(operator.Desk, *http.Request) (any, error) { return nil, errNoRoute })
	}
}

var errNoRoute = errors.New("the API has no such route for this method")

func (s *server) call(w http.ResponseWriter, r *http.Request, handle func(operator.Desk, *http.Request) (any, error)) {
	desk, ok := s.authenticate(w, r)
	if !ok {
		return
	}
	r.Body = http.MaxBytesReader(w, r.Body, maxBody)
	result, err := handle(desk, r)
	if r.Method == http.MethodPost {
		s.queue.outdate()
	}
	var damage *recorder.DamageError
	var storage *fs.PathError
	switch {
	case err == nil:
		send(w, http.StatusOK, result)
	case errors.As(err, &badRequest{}):
		fail(w, http.StatusBadRequest, "bad_request", err.Error())
	case errors.Is(err, enforce.ErrSettled):
		fail(w, http.StatusConflict, "settled", err.Error())
	case errors.Is(err, enforce.ErrNoRequest), errors.Is(err, recorder.ErrNoRun), errors.Is(err, operator.ErrNoGrant),
		errors.Is(err, operator.ErrNoAnswer), errors.Is(err, operator.ErrNoCaller), errors.Is(err, errNoRoute):
		fail(w, http.StatusNotFound, "not_found", err.Error())
	case errors.As(err, &damage):
		fail(w, http.StatusInternalServerError, "damaged", err.Error())
	case errors.As(err, &storage) || s.Store.Ping(r.Context()) != nil:
		fail(w, http.StatusServiceUnavailable, "unavailable", err.Error())
	default:
		fail(w, http.StatusUnprocessableEntity, "refused", err.Error())
	}
}

func send(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client may have left
}

func fail(w http.ResponseWriter, status int, code, message string) {
	send(w, status, failure{code, message})
}

func problem(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

// readBody refuses a key that it does not know: a misspelt limit must not pass as none.
func readBody(r *http.Request, into any) error {
	body, err := io.ReadAll(r.Body)
	if err == nil && len(bytes.TrimSpace(body)) > 0 {
		err = strict.Unmarshal(body, into, strict.RejectUnknownMembers(true))
	}
	if err != nil {
		return badRequest{fmt.Errorf("the body must be a JSON object of this route's keys, in at most %d KiB: %w", maxBody>>10, err)}
	}
	return nil
}

// number reads a query parameter from 0 to most.
func number(r *http.Request, name string, usual, most int) (int, error) {
	text := r.URL.Query().Get(name)
	if text == "" {
		return usual, nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 || n > most {
		return 0, badRequest{fmt.Errorf("%s must be a whole number from 0 to %d", name, most)}
	}
	return n, nil
}

func runOf(d operator.Desk, r *http.Request) (string, error) {
	id := r.URL.Query().Get("id")
	if err := recorder.CheckRunID(id); err != nil {
		return "", badRequest{fmt.Errorf("give the run as ?id=RUN: %w", err)}
	}
	return evidence.FindRun(d.Operator.Store, id)
}

func answer(d operator.Desk, r *http.Request, approve bool) (any, error) {
	var body answerBody
	if err := readBody(r, &body); err != nil {
		return nil, err
	}
	reply := enforce.Reply{Approve: approve, Reason: body.Reason, Always: body.Always, Remember: body.Remember, Rules: strings.Join(body.Rules, "\n")}
	switch {
	case !approve && (body.Always || body.Seconds != nil || body.Remember || body.Rules != nil):
		return nil, badRequest{errors.New("a denial covers one call, and takes only a reason")}
	case body.Rules != nil && strings.TrimSpace(reply.Rules) == "":
		return nil, badRequest{errors.New("give a rule to remember, or leave rules out for those that the request offers")}
	case body.Seconds == nil:
	case body.Always || *body.Seconds < 1 || *body.Seconds > maxSeconds:
		return nil, badRequest{fmt.Errorf("give either always, or for_seconds from 1 to %d", maxSeconds)}
	default:
		reply.For = time.Duration(*body.Seconds) * time.Second
	}
	w, err := d.Answer(r.Context(), r.PathValue("id"), reply)
	return struct {
		enforce.Waiting
		Masked bool `json:"reason_masked,omitempty"`
	}{w, operator.HasSecret(body.Reason)}, err
}

func halt(d operator.Desk, r *http.Request) (any, error) {
	var body haltBody
	run, err := runOf(d, r)
	if err := errors.Join(err, readBody(r, &body)); err != nil {
		return nil, err
	}
	return d.Halt(r.Context(), run, body.Reason)
}

func resume(d operator.Desk, r *http.Request) (any, error) {
	var body resumeBody
	run, err := runOf(d, r)
	if err := errors.Join(err, readBody(r, &body)); err != nil {
		return nil, err
	}
	return d.Resume(r.Context(), run, body.Reason, body.Budget)
}
