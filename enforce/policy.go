package enforce

import (
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// A Mode says what becomes of a call that no list or rule decides.
type Mode string

// The modes.
const (
	Restricted Mode = "restricted" // denied, unless it is on the allow list
	Approved   Mode = "approved"   // held for an operator
	Autonomous Mode = "autonomous" // allowed
)

// The defaults of an Approval. Many clients give up after 60 s.
const (
	DefaultHold    = 50 * time.Second
	DefaultTimeout = 15 * time.Minute
)

// A Policy is all that decides a call. The zero Policy allows every call that
// is not aimed at Gatekeeper itself.
//
// Tools are named by globs on TOOL or SERVER/TOOL. "@read-only" in place of
// TOOL matches those that their server says only read. Allow, Deny, Ask and
// Approval.Skip also take patterns on arguments, such as "Bash(npm test:*)".
type Policy struct {
	Mode   Mode     // by default Autonomous
	Allow  []string // under Restricted
	Deny   []string // in every mode, and in any letter case
	Ask    []string // held for an operator, whatever else would let them through
	Packs  []rego.Source
	Exempt []Exemption
	Layers []Layer

	Budget        recorder.Budget
	CallerBudgets []CallerBudget
	Prices        map[string]uint64 // millionths of a dollar; the most specific glob counts
	Rates         []recorder.Rate
	// MaxRepeats denies a call that has failed so many times with no success of
	// any call in between. 0 is no limit.
	MaxRepeats int

	Approval Approval
	// HoldChanged denies a tool whose definition is not the pinned one, instead of only reporting it.
	HoldChanged bool
	// ReviewNew treats a tool that has no pin yet as a changed one, until an operator accepts it.
	ReviewNew bool
	// HaltOn lists globs on "pack:rule". A violation of such a rule halts the run.
	HaltOn []string
	// Shadow records what the policy would do, and lets the call run. A halt and
	// Gatekeeper's protection of itself still hold.
	Shadow  bool
	Content string // what the journal holds: "hashes" (the default), "heads" or "full"
	// Undo has [Events.Checkpoints] save the project around each call that may change it.
	// A call that would destroy what cannot be saved is held.
	Undo bool

	// Workspace is the project, by default the working directory. Protect lists
	// absolute paths that no call may change, besides the state folder. As they
	// belong to the machine, neither is part of the policy's digest.
	Workspace string
	Protect   []string
}

// An Approval says how calls wait for an operator.
type Approval struct {
	Hold    time.Duration // until the agent is told to repeat the call; negative for at once
	Timeout time.Duration // until the request lapses
	Skip    []string      // tools that Approved mode lets through unasked
	Elicit  bool          // the agent's own client may ask its user
	// ByOthers keeps an operator from approving the calls of the caller who has their name.
	ByOthers bool
}

// An Exemption switches one rule of a pack off for some tools.
type Exemption struct {
	Rule   string `json:"rule"` // pack:rule
	Tools  string `json:"tools"`
	Reason string `json:"reason"`
}

// Stock returns a mode's default lists and budget, with no packs.
func Stock(mode Mode) Policy {
	budget := func(calls, micros uint64) recorder.Budget { return recorder.Budget{Calls: &calls, CostMicros: &micros} }
	switch mode {
	case Restricted:
		return Policy{
			Mode: mode, Budget: budget(50, 10_000),
			Allow: []string{"Read", "Glob", "Grep", "WebFetch", "WebSearch"}, Deny: []string{"Bash", "Write", "Edit"},
		}
	case Approved:
		return Policy{Mode: mode, Budget: budget(200, 100_000)}
	default:
		return Policy{Mode: mode, Budget: budget(500, 1_000_000)}
	}
}

// A FieldError says which part of a Policy is wrong.
type FieldError struct {
	Field string // as a config file names it, such as "allow" or "approval.skip"
	Index int    // in a list
	Err   error
}

func (e *FieldError) Error() string { return e.Field + ": " + e.Err.Error() }

func (e *FieldError) Unwrap() error { return e.Err }
