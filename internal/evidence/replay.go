package evidence

import (
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Replay is a whole task, in the order in which it is shown. Nothing is run again.
type Replay struct {
	SchemaVersion int               `json:"schema_version"`
	Target        string            `json:"target"`
	Run           string            `json:"run"`
	Task          string            `json:"task"`
	Proof         Proof             `json:"verified_by"`
	Mode          string            `json:"mode"`
	PolicyHash    string            `json:"policy_hash"`
	Shadow        bool              `json:"shadow"`
	Sealed        bool              `json:"sealed"`
	Parts         int               `json:"parts"`
	Started       time.Time         `json:"started"`
	Meta          map[string]string `json:"meta"`
	CostMicros    uint64            `json:"cost_micros"`
	Notes         []string          `json:"notes"`

	Spec       *Document            `json:"spec"`
	Plan       *Document            `json:"plan"`
	Calls      []Call               `json:"calls"`
	Events     []Event              `json:"events"`
	Violations []recorder.Violation `json:"violations"`
	Rollbacks  []recorder.Rollback  `json:"rollbacks"`
	Diff       *Document            `json:"diff"`
	TestLog    *Document            `json:"test_log"`
	Postmortem *Document            `json:"postmortem"`
	Tests      Tests                `json:"tests"`
	Outcome    string               `json:"outcome"`
	Agreement  Agreement            `json:"outcome_check"`
}

// Replay gathers the task.
func (t *Task) Replay() (*Replay, error) {
	d, err := t.Detail()
	if err != nil {
		return nil, err
	}
	cost, _, _ := t.Totals()
	return &Replay{
		SchemaVersion: 1, Target: t.Target, Run: t.Run(), Task: t.ID(), Proof: t.Proof, Mode: t.Mode(), PolicyHash: t.PolicyHash(),
		Shadow: t.Shadow(), Sealed: t.Sealed(), Parts: len(t.Parts), Started: t.Started(), Meta: t.Meta(), CostMicros: cost, Notes: t.Notes(),
		Spec: t.Document("spec"), Plan: t.Document("plan"), Calls: d.Calls, Events: d.Events, Violations: d.Violations, Rollbacks: t.Rollbacks(),
		Diff: t.Document("diff"), TestLog: t.Document("test_log"), Postmortem: t.Document("postmortem"),
		Tests: t.Tests(), Outcome: t.Outcome().Status, Agreement: t.Agreement(),
	}, nil
}

// Words says what a proof amounts to.
func (p Proof) Words() string {
	return map[Proof]string{
		ByAttestation: "verified by its attestation", ByJournal: "verified by its journal", ByHMAC: "verified by its HMAC",
		Unchecked: "NOT verified: its signature was not checked", Unsigned: "NOT verified: it is unsigned",
	}[p]
}
