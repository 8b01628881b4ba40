//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"os"
	"sync"
)

type object = map[string]any

// A call is a step of the script. Input is an object or, for a tool that takes free text, a string.
type call struct {
	Name, Namespace string
	Input           json.RawMessage
}

// A result is what the model is told of a call. Only Anthropic's and Gemini's APIs say that it has failed.
type result struct {
	Failed bool
	Text   string
}

// A request has the members of each API's.
type request struct {
	Model                     string
	Stream                    bool
	Tools                     []object
	Messages, Input, Contents []object

	path string
}

// A turn is the model's answer: a call, or with nil the end of its work.
type turn struct {
	call *call
	id   string
}

// A wire is a provider's API.
type wire interface {
	// read returns the results in the conversation so far, and whether the model is offered tools.
	read(request) (results []result, hasTools bool)
	write(http.ResponseWriter, request, turn)
}

type model struct {
	calls []call
	file  string

	mu      sync.Mutex
	turns   int
	sent    []byte
	results []result // of the conversations that have ended
}

func (m *model) speaking(api wire) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		q := request{path: r.URL.Path}
		if err := json.NewDecoder(r.Body).Decode(&q); err != nil {
			log.Fatal(err)
		}
		results, hasTools := api.read(q)
		api.write(w, q, m.next(q, results, hasTools))
	})
}

func (m *model) next(q request, results []result, hasTools bool) turn {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.turns++
	m.sent = append(m.sent, encode(append(append(q.Messages, q.Input...), q.Contents...))...)
	keep(m.file+".sent", m.sent)
	t := turn{id: fmt.Sprintf("toolu_%d_%d", os.Getpid(), m.turns)}
	switch {
	case !hasTools: // the client's own question, such as for a title
	case len(results) < len(m.calls):
		t.call = &m.calls[len(results)]
	default:
		m.results = append(m.results, results...)
		keep(m.file, encode(m.results))
	}
	return t
}

func keep(file string, data []byte) {
	if err := os.WriteFile(file, data, 0o600); err != nil {
		log.Fatal(err)
	}
}

// stream writes server-sent events, named for their types if they have any.
func stream(w http.ResponseWriter, events ...object) {
	w.Header().Set("Content-Type", "text/event-stream")
	for _, event := range events {
		if kind, named := event["type"]; named {
			fmt.Fprintf(w, "event: %s\n", kind)
		}
		fmt.Fprintf(w, "data: %s\n\n", encode(event))
	}
}

func whole(w http.ResponseWriter, body object) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(encode(body)) // the client may have gone
}

// objects returns those of a list's items that are objects.
func objects(list any) (found []object) {
	items, _ := list.([]any)
	for _, item := range items {
		if o, ok := item.(object); ok {
			found = append(found, o)
		}
	}
	return found
}

func encode(v any) []byte {
	data, err := json.Marshal(v)
	if err != nil {
		log.Fatal(err)
	}
	return data
}
