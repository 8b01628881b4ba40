package api

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"mime"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/base/room"
	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host/remote"
)

const (
	uploadStall = 30 * time.Second // for which a client may send nothing
	maxLabel    = 512              // bytes in a call's id and a server's name, which is what the journal keeps
)

// An intake reads bodies within the limits. Together they may take four times the size of the largest.
type intake struct {
	size  int64
	depth int
	room  *room.Room
}

func newIntake(l config.Limits) *intake {
	size := cmp.Or(int(l.Message), 64<<20)
	return &intake{size: int64(size), depth: cmp.Or(l.Depth, 256), room: room.New(max(4*size, 64<<20), 0)}
}

// read returns a request's body as UTF-8. Call free when done with it, also after an error.
func (in *intake) read(w http.ResponseWriter, r *http.Request, caller string) (body []byte, free func(), err error) {
	upload := &room.Upload{Claim: room.Claim{Room: in.room, Caller: caller}, Source: r.Body, Control: http.NewResponseController(w), Stall: uploadStall}
	free = upload.Free
	// Any page can send a form, but only one that the guard has listed can send JSON.
	kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	if r.Header.Get("Origin") != "" && kind != "application/json" || r.Header.Get("Content-Encoding") != "" {
		return nil, free, problem(http.StatusUnsupportedMediaType, "send the body uncompressed, with Content-Type: application/json")
	}
	tooLarge := problem(http.StatusRequestEntityTooLarge, "the request is larger than limits.message, which is %d bytes", in.size)
	if r.ContentLength > in.size {
		return nil, free, tooLarge
	}
	body, err = io.ReadAll(io.LimitReader(upload, in.size+1))
	kept := upload.Arrived()
	if err != nil {
		upload.SetDeadline(time.Now()) // or net/http would wait for the rest
	}
	switch {
	case int64(len(body)) > in.size:
		return nil, free, tooLarge
	case errors.Is(err, room.ErrCrowded) || !kept:
		return nil, free, problem(http.StatusServiceUnavailable, "too many large requests are in flight; send it again")
	case err != nil:
		return nil, free, problem(http.StatusBadRequest, "the body was cut off, or stalled for %v", uploadStall)
	}
	body = bytes.TrimPrefix(body, []byte("\ufeff"))
	if bytes.HasPrefix(body, []byte{0xff, 0xfe}) || bytes.HasPrefix(body, []byte{0xfe, 0xff}) {
		if body, err = textfile.Decode(body); err != nil {
			return nil, free, problem(http.StatusBadRequest, "the body cannot be read: %v", err)
		}
	}
	return body, free, nil
}

// check refuses a text that is not one JSON object, has a key twice, or is too deep.
// It lets half a surrogate pair pass, as JavaScript's strings may hold one.
func (in *intake) check(what string, text []byte) error {
	d := jsontext.NewDecoder(bytes.NewBuffer(text), jsontext.AllowInvalidUTF8(true))
	if d.PeekKind() != '{' {
		return problem(http.StatusBadRequest, "%s must be a JSON object", what)
	}
	for first := true; first || d.StackDepth() > 0; first = false {
		if _, err := d.ReadToken(); err != nil {
			return problem(http.StatusBadRequest, "%s is not valid JSON: %s", what, plain.Clip(err.Error(), 300))
		}
		if d.StackDepth() > in.depth {
			return problem(http.StatusBadRequest, "%s is nested deeper than limits.depth, which is %d", what, in.depth)
		}
	}
	if _, err := d.ReadToken(); !errors.Is(err, io.EOF) {
		return problem(http.StatusBadRequest, "%s has more text after its object", what)
	}
	return nil
}

func (v *visit) decode(into any) error {
	if err := v.intake.check("the body", v.body); err != nil {
		return err
	}
	if err := json.Unmarshal(v.body, into, jsontext.AllowInvalidUTF8(true)); err != nil {
		where := "a field"
		if wrong, ok := errors.AsType[*json.SemanticError](err); ok {
			where = plain.Clip(strings.TrimPrefix(string(wrong.JSONPointer), "/"), 100)
		}
		return problem(http.StatusBadRequest, "%s has the wrong type, or is out of range; docs/openapi.yaml has each field", where)
	}
	return nil
}

// checkFields refuses an unknown field that may hold a part of the call, which would go unjudged.
func checkFields(body []byte, hasArgs bool) (err error) {
	const (
		known  = "run agent model project_dir git_branch call_id server tool args cwd read_only hook wait_ms"
		others = "tool args cwd server arguments input params parameters kwargs toolinput toolargs toolarguments toolcall toolcalls call calls function command"
	)
	c := jsonwalk.New(body)
	c.Object(func(key string) {
		if slices.Contains(strings.Fields(known), key) {
			return
		}
		spelling := strings.NewReplacer("_", "", "-", "").Replace(jsonwalk.Fold(key))
		if slices.Contains(strings.Fields(others), spelling) || !hasArgs && strings.IndexByte(`{["`, c.Kind()) >= 0 {
			err = problem(http.StatusBadRequest, `the unknown field %q may hold a part of the call; send the tool's name as "tool", and all its arguments as "args"`, plain.Clip(key, 60))
		}
	})
	return err
}

// tidy checks a call, and unpacks arguments that come as a JSON string.
func (in *intake) tidy(c *remote.Call) error {
	if c.Tool == "" {
		return problem(http.StatusBadRequest, `"tool" is missing`)
	}
	if len(c.Server) > maxLabel {
		return problem(http.StatusBadRequest, `"server" may have at most %d bytes`, maxLabel)
	}
	if c.Hook != nil {
		return nil // its adapter has read them
	}
	if c.Args.Kind() == '"' {
		c.Args = []byte(strings.TrimSpace(strings.TrimPrefix(jsonwalk.Unquote(c.Args), "\ufeff")))
	}
	if len(c.Args) == 0 || string(c.Args) == "null" {
		c.Args = []byte("{}")
	}
	return in.check(`"args"`, c.Args)
}
