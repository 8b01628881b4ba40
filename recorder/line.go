package recorder

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

// MaxText is the most text that a Content may hold, in bytes.
const MaxText = store.MaxLine / 7 // 16 MiB: each byte may need a six-byte escape

const (
	sigDomain = "gatekeeper journal record v1\n"
	sigField  = `,"sig":"`
	sigTail   = len(sigField) + 2*ed25519.SignatureSize + len(`"}`)
)

// A DamageError says where a journal or a bundle fails its checks. Its Where is
// a place such as "record 7" or "witness.rvww", and it wraps its Err.
type DamageError = store.DamageError

func hexSum(data []byte) string {
	sum := sha256.Sum256(data)
	var text [2 * sha256.Size]byte
	hex.Encode(text[:], sum[:])
	return string(text[:])
}

func damage(seq uint64, format string, args ...any) error {
	return &DamageError{Where: fmt.Sprintf("record %d", seq), Err: fmt.Errorf(format, args...)}
}

func (t Type) signed() bool {
	return t == TypeCheckpoint || t == TypeSeal || t == TypeAnswer || t == TypeResume
}

// bodyType returns the type of a record's body, and how many it has.
func (r *Record) bodyType() (t Type, bodies int) {
	note := func(body Type, set bool) {
		if set {
			t, bodies = body, bodies+1
		}
	}
	note(TypeOpen, r.Open != nil)
	note(TypePolicy, r.Policy != nil)
	note(TypeCall, r.Call != nil)
	note(TypeResult, r.Result != nil)
	note(TypeReject, r.Reject != nil)
	note(TypeHold, r.Hold != nil)
	note(TypeAnswer, r.Answer != nil)
	note(TypeRevoke, r.Revoke != nil)
	note(TypeHalt, r.Halt != nil)
	note(TypeResume, r.Resume != nil)
	note(TypeArtifact, r.Artifact != nil)
	note(TypeMeta, r.Meta != nil)
	note(TypeOutcome, r.Outcome != nil)
	note(TypeSnapshot, r.Snapshot != nil)
	note(TypeRollback, r.Rollback != nil)
	note(TypeNotice, r.Notice != nil)
	note(TypeCheckpoint, r.Checkpoint != nil)
	note(TypeSeal, r.Seal != nil)
	return t, bodies
}

// Known reports whether this version of the package knows the record's type.
// The body that Type names is then not nil.
func (r *Record) Known() bool {
	_, bodies := r.bodyType()
	return bodies == 1
}

// encode appends the record's line to buf, and sets its Hash, Key and Sig.
func (e *encoder) encode(buf *bytes.Buffer, r *Record, keys *Keys) (err error) {
	var key ed25519.PrivateKey
	if r.Key, r.Sig = "", ""; r.Type.signed() {
		if key, r.Key, err = keys.Signing(); err != nil {
			return err
		}
	}
	start := buf.Len()
	if line, ok := e.appendQuick(buf.AvailableBuffer(), r); ok {
		buf.Write(line)
	} else if err := json.MarshalWrite(buf, r, json.Deterministic(true), jsontext.AllowInvalidUTF8(true)); err != nil {
		return err
	}
	if key != nil {
		buf.Truncate(buf.Len() - len("}"))
		r.Sig = hex.EncodeToString(ed25519.Sign(key, append([]byte(sigDomain), buf.Bytes()[start:]...)))
		buf.WriteString(sigField + r.Sig + `"}`)
	}
	if buf.Len()-start > store.MaxLine {
		return fmt.Errorf("a record of %d bytes is over the limit of %d MiB", buf.Len()-start, store.MaxLine>>20)
	}
	r.Hash = hexSum(buf.Bytes()[start:])
	return buf.WriteByte('\n')
}

func decode(line []byte) (*Record, error) {
	r := &Record{}
	if err := json.Unmarshal(line, r); err != nil {
		if !jsontext.Value(line).IsValid() {
			return nil, errors.New("not a valid record: its line is not JSON")
		}
		return nil, fmt.Errorf("not a valid record: %w", err)
	}
	if r.V != Version {
		return nil, fmt.Errorf("its version is %d, and this release of Gatekeeper reads version %d", r.V, Version)
	}
	if t, bodies := r.bodyType(); bodies > 1 || bodies == 1 && t != r.Type || bodies == 0 && r.Type.signed() {
		return nil, errors.New("its body does not match its type")
	}
	r.Hash = hexSum(line)
	return r, nil
}

// runOf returns the run that a journal's first line opens, or "".
func runOf(first []byte) string {
	r, err := decode(first)
	if err != nil || r.Open == nil {
		return ""
	}
	return r.Open.Run
}

// checkSignature checks a record of a signed type against its line.
func (r *Record) checkSignature(line []byte, public func(id string) (ed25519.PublicKey, error)) error {
	sig, err := hex.DecodeString(r.Sig)
	if err != nil || len(sig) != ed25519.SignatureSize || !bytes.HasSuffix(line, []byte(sigField+hex.EncodeToString(sig)+`"}`)) {
		return fmt.Errorf("%w: it is missing or malformed", ErrBadSignature)
	}
	key, err := public(r.Key)
	if err != nil {
		return err
	}
	if !ed25519.Verify(key, append([]byte(sigDomain), line[:len(line)-sigTail]...), sig) {
		return ErrBadSignature
	}
	return nil
}

// typeOf reads a line's type without decoding it. Type is the first field that holds free text.
func typeOf(line []byte) Type {
	_, rest, _ := bytes.Cut(line[:min(len(line), 256)], []byte(`"type":"`))
	name, _, _ := bytes.Cut(rest, []byte(`"`))
	return Type(name)
}

// A head is the last record of a chain.
type head struct {
	seq  uint64
	hash string
}

// follow moves the head to r, if r is the next link.
func (h *head) follow(r *Record) error {
	switch {
	case r.Seq != h.seq+1:
		return damage(h.seq+1, "record %d stands in its place: records were removed, added or reordered", r.Seq)
	case h.seq == 0 && (r.Open == nil || r.Prev != ""):
		return damage(1, "it does not open a run")
	case r.Prev != h.hash:
		return damage(h.seq, "its hash is not the one that record %d holds: one of the two was changed", r.Seq)
	}
	*h = head{r.Seq, r.Hash}
	return nil
}
