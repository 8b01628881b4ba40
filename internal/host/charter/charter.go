package charter

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const charterVersion = 1

// A Charter is what exec lays down for a run. It lies with the run while exec
// does, so that it also binds a proxy that exec did not start, such as `serve`.
type Charter struct {
	Version int `json:"version"`
	// Policies holds one for "", and one for each server with rules of its own.
	Policies map[string]Pinned `json:"policies"`
	Faults   *Faults           `json:"faults,omitempty"`
}

// A Pinned names its packs by path, so its digest shows whether they have changed.
type Pinned struct {
	Digest string         `json:"digest"`
	Policy enforce.Policy `json:"policy"`
}

func parseCharter(data []byte) (*Charter, error) {
	c, dec := &Charter{}, json.NewDecoder(bytes.NewReader(data))
	dec.DisallowUnknownFields() // a setting that we do not know is one that we would not enforce
	if err := dec.Decode(c); err != nil || c.Version != charterVersion {
		return nil, errors.Join(errors.New("the policy that exec has stored cannot be read; use one release of Gatekeeper for exec, proxies and hooks"), err)
	}
	return c, nil
}

// charterMessage is what is signed. It names the run, so that a charter cannot be copied to another.
func charterMessage(run string, text []byte) []byte {
	return fmt.Appendf(nil, "gatekeeper exec policy v1\n%q\n%s", run, text)
}

// Lay stores the charter of a run, signed: whoever can write to a shared database must not thereby choose a policy.
func (c *Charter) Lay(store *recorder.Store, run string) error {
	text, err := json.Marshal(c)
	if err != nil {
		return err
	}
	key, id, err := store.Keys().Signing()
	if err != nil {
		return err
	}
	signature := base64.StdEncoding.EncodeToString(ed25519.Sign(key, charterMessage(run, text)))
	if err := store.Files().Put(recorder.RunFile(run, state.CharterSignature), []byte(id+" "+signature)); err != nil {
		return err
	}
	return store.Files().Put(recorder.RunFile(run, state.Charter), text)
}

func checkCharter(store *recorder.Store, run string, text []byte) error {
	line, err := store.Files().Get(recorder.RunFile(run, state.CharterSignature))
	if err != nil {
		return err
	}
	id, encoded, _ := strings.Cut(string(line), " ")
	key, err := store.Keys().Public(id)
	if err != nil {
		return fmt.Errorf("%w; if exec runs with another state folder, give its key to `gatekeeper keys trust --approvals`", err)
	}
	if signature, err := base64.StdEncoding.DecodeString(encoded); err != nil || !ed25519.Verify(key, charterMessage(run, text), signature) {
		return errors.New("it is not what was signed")
	}
	return nil
}

// Withdraw takes the charter of a run away.
func Withdraw(store *recorder.Store, run string) error {
	if err := store.Files().Delete(recorder.RunFile(run, state.Charter)); err != nil {
		return err
	}
	return store.Files().Delete(recorder.RunFile(run, state.CharterSignature))
}

// KeepExecOut fails if an exec is running a run, and lets none start until unlock.
func KeepExecOut(store *recorder.Store, run string) (unlock func(), err error) {
	unlock, err = store.Files().Lock(LockName(run), false)
	if errors.Is(err, recorder.ErrBusy) {
		err = fmt.Errorf("the agent of run %q is still running; end its `gatekeeper exec` first", run)
	}
	return unlock, err
}

// LockName names the lock that an exec holds while it runs a run.
func LockName(run string) string { return recorder.RunFile(run, state.Charter) }

// New returns a charter with no policy yet.
func New() *Charter { return &Charter{Version: charterVersion, Policies: map[string]Pinned{}} }

// Read returns the charter of a run, and its text as it is stored. The error is
// [ErrNone] if no exec owns the run.
func Read(store *recorder.Store, run string) (*Charter, []byte, error) {
	text, err := store.Files().Get(recorder.RunFile(run, state.Charter))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, absent{err}
	} else if err != nil {
		return nil, nil, fmt.Errorf("reading the policy of the run's exec: %w", err)
	}
	if err := checkCharter(store, run, text); err != nil {
		return nil, nil, fmt.Errorf("the policy that is stored for run %q has no valid signature: %w", run, err)
	}
	c, err := parseCharter(text)
	return c, text, err
}

// ErrNone says that a run has no charter. One that lacks only its signature is another error.
var ErrNone = errors.New("the run has no charter")

type absent struct{ cause error }

func (a absent) Error() string { return "reading the policy of the run's exec: " + a.cause.Error() }

func (absent) Is(target error) bool { return target == ErrNone }
