package recorder

import (
	"time"

	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

// Version is the version of the records that this package writes.
const Version = 1

// A Record is one line of a journal. The field named by Type holds its body.
// A reader must allow for types that it does not know.
type Record struct {
	V      int       `json:"v"`
	Seq    uint64    `json:"seq"`  // from 1
	ID     string    `json:"id"`   // a UUID
	Prev   string    `json:"prev"` // Hash of the record before; empty in the first
	Time   time.Time `json:"time"` // never before that of the record before
	Type   Type      `json:"type"`
	Caller string    `json:"caller,omitzero"` // the authenticated agent, if there is one

	Open       *Open       `json:"open,omitzero"`
	Policy     *Policy     `json:"policy,omitzero"`
	Call       *Call       `json:"call,omitzero"`
	Result     *Result     `json:"result,omitzero"`
	Reject     *Reject     `json:"reject,omitzero"`
	Hold       *Hold       `json:"hold,omitzero"`
	Answer     *Answer     `json:"answer,omitzero"`
	Revoke     *Revoke     `json:"revoke,omitzero"`
	Halt       *Halt       `json:"halt,omitzero"`
	Resume     *Resume     `json:"resume,omitzero"`
	Artifact   *Artifact   `json:"artifact,omitzero"`
	Meta       *Meta       `json:"meta,omitzero"`
	Outcome    *Outcome    `json:"outcome,omitzero"`
	Snapshot   *Snapshot   `json:"snapshot,omitzero"`
	Rollback   *Rollback   `json:"rollback,omitzero"`
	Notice     *Notice     `json:"notice,omitzero"`
	Checkpoint *Checkpoint `json:"checkpoint,omitzero"`
	Seal       *Checkpoint `json:"seal,omitzero"`

	// Checkpoints, seals and answers are signed. Sig covers the line up to
	// itself, and so, through Prev, every record before it.
	Key string `json:"key,omitzero"`
	Sig string `json:"sig,omitzero"`

	Hash string `json:"-"` // hex SHA-256 of the line, without its line feed
	Next Cursor `json:"-"` // where reading goes on after this record
}

// A Cursor is a position in a journal. The zero Cursor is its start.
type Cursor = store.Cursor

// A Type names the body of a record.
type Type string

// The types of record.
const (
	TypeOpen       Type = "open"
	TypePolicy     Type = "policy"
	TypeCall       Type = "call"
	TypeResult     Type = "result"
	TypeReject     Type = "reject"
	TypeHold       Type = "hold"
	TypeAnswer     Type = "answer"
	TypeRevoke     Type = "revoke"
	TypeHalt       Type = "halt"
	TypeResume     Type = "resume"
	TypeArtifact   Type = "artifact"
	TypeMeta       Type = "meta"
	TypeOutcome    Type = "outcome"
	TypeSnapshot   Type = "snapshot"
	TypeRollback   Type = "rollback"
	TypeNotice     Type = "notice"
	TypeCheckpoint Type = "checkpoint"
	TypeSeal       Type = "seal"
)

// An Open starts a part of a run: the first, or the next after a seal.
type Open struct {
	Run    string `json:"run"`
	Part   int    `json:"part"`  // from 1
	Task   string `json:"task"`  // a UUID, the same in every part
	Owner  Owner  `json:"owner"` // who is to seal it
	Policy Policy `json:"policy"`
}

// An Owner is the kind of process that seals a run.
type Owner string

// The owners, weakest first. A run's owner is the strongest that has written to it.
const (
	OwnerProxy Owner = "proxy"
	OwnerHook  Owner = "hook"
	OwnerExec  Owner = "exec"
)

// A Policy describes a policy under which calls were judged. It is recorded
// when a part opens, and before the first call under any other.
type Policy struct {
	Digest  string `json:"digest"` // hex SHA-256 of the whole policy
	Hash    string `json:"hash"`   // the 8 bytes of a bundle's header, in hex
	Mode    string `json:"mode"`   // "restricted", "approved" or "autonomous"
	Shadow  bool   `json:"shadow,omitzero"`
	Content string `json:"content"` // "hashes", "heads" or "full"
	Budget  Budget `json:"budget"`
	Packs   []Pack `json:"packs,omitempty"`
}

// A Budget limits a run. A nil limit is no limit.
type Budget struct {
	Calls      *uint64 `json:"calls,omitzero"`
	CostMicros *uint64 `json:"cost_micros,omitzero"` // millionths of a dollar
}

// A Pack is a Rego pack of a policy.
type Pack struct {
	Name            string    `json:"name"`
	Version         string    `json:"version"`
	Kind            string    `json:"kind,omitzero"`
	Digest          string    `json:"digest"`
	RequiresSignals []string  `json:"requires_signals,omitempty"`
	Mappings        []Mapping `json:"mappings,omitempty"`
}

// A Mapping points from a rule to a clause of a framework.
type Mapping struct {
	Rule      string `json:"rule"`
	Framework string `json:"framework"`
	Ref       string `json:"ref"`
}

// A Content commits to some bytes, and holds them only if the policy opts in.
type Content struct {
	SHA256    string `json:"sha256"`
	Size      int    `json:"size"`
	Text      string `json:"text,omitzero"`      // with secrets masked
	Truncated bool   `json:"truncated,omitzero"` // Text is only the head
	Masked    bool   `json:"masked,omitzero"`    // a secret was masked in Text
}

// Commit returns the hash and size of data, without its text.
func Commit(data []byte) Content { return Content{SHA256: hexSum(data), Size: len(data)} }

// An Artifact is a document of the task, and a section of its bundle. Of
// several of one kind in a part, specs are joined, and otherwise the last counts.
type Artifact struct {
	Kind    string  `json:"kind"` // "spec", "plan", "diff", "test_log" or "postmortem"
	Content Content `json:"content"`
	// Reported is set if it is the word of a caller of the decision API.
	Reported bool `json:"reported,omitzero"`
}

// A Meta adds to what is known of a run. Later values replace earlier ones.
type Meta struct {
	// Values are named "agent", "model", "task", "split", "attempt", "seed" and
	// "workspace", or as the user likes.
	Values map[string]string `json:"values,omitempty"`
	Owner  Owner             `json:"owner,omitzero"` // takes the run over from a weaker owner
}

// An Outcome says how the task ended. Without one it counts as skipped.
type Outcome struct {
	Status    string `json:"status"` // "solved", "failed", "skipped" or "error"
	AgentExit *int   `json:"agent_exit,omitzero"`
	TestExit  *int   `json:"test_exit,omitzero"`
}

// A Snapshot notes a saved state of the workspace.
type Snapshot struct {
	Workspace string `json:"workspace"`
	ID        string `json:"id"`
	Files     int    `json:"files"`
}

// A Rollback notes that a workspace was put back to a snapshot.
type Rollback struct {
	Snapshot string   `json:"snapshot"`
	Undo     string   `json:"undo"`    // the snapshot of the state just before
	Trigger  string   `json:"trigger"` // a rule id, "request" or "undo"
	Changed  int      `json:"changed"`
	Verified bool     `json:"verified"`         // the workspace was then found equal to the snapshot
	Failed   []string `json:"failed,omitempty"` // paths that were not restored
}

// A Notice is an event that needs a person's attention.
type Notice struct {
	Kind    string `json:"kind"` // such as "integrity", "policy-error", "unjudged", "not-withheld", "rollback" or "undo"
	Message string `json:"message"`
	// Rollback is one that is about to change the workspace. If no record of that type follows, it was cut short.
	Rollback *Rollback `json:"rollback,omitzero"`
}

// A Checkpoint holds the run's state after the records before it, so that a
// process can join a long run without reading all of it. A seal is a
// checkpoint that ends a part.
type Checkpoint struct {
	State     State  `json:"state"`
	BundleKey string `json:"bundle_key,omitzero"` // in a seal, the id of the key that signs the part's bundle
}
