package export

import (
	"cmp"
	"slices"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
)

// An event is a RunEvent of the run ledger, under its names.
type event struct {
	SchemaVersion    int              `json:"schema_version"`
	EventID          string           `json:"eventId"`
	TaskID           string           `json:"taskId"`
	GuidanceHash     string           `json:"guidanceHash"`
	RetrievedRuleIDs []string         `json:"retrievedRuleIds"`
	ToolsUsed        []string         `json:"toolsUsed"`
	FilesTouched     []string         `json:"filesTouched"`
	DiffSummary      *diffSummary     `json:"diffSummary"`
	TestResults      testResults      `json:"testResults"`
	Violations       []eventViolation `json:"violations"`
	OutcomeAccepted  *bool            `json:"outcomeAccepted"`
	ReworkLines      *int             `json:"reworkLines"`
	Intent           *string          `json:"intent"`
	Timestamp        int64            `json:"timestamp"`
	DurationMS       *int64           `json:"durationMs"`
	SessionID        string           `json:"sessionId"`
	Shadow           bool             `json:"shadow"`
	Proof            evidence.Proof   `json:"verifiedBy"`
}

type diffSummary struct {
	LinesAdded   int `json:"linesAdded"`
	LinesRemoved int `json:"linesRemoved"`
	FilesChanged int `json:"filesChanged"`
}

type testResults struct {
	Ran     bool   `json:"ran"`
	Passed  int    `json:"passed"`
	Failed  int    `json:"failed"`
	Skipped int    `json:"skipped"`
	Verdict string `json:"verdict"` // the counts are 0 for a log in an unknown format
}

type eventViolation struct {
	RuleID        string `json:"ruleId"`
	Description   string `json:"description"`
	Severity      string `json:"severity"`
	AutoCorrected *bool  `json:"autoCorrected"`
}

func eventOf(t *evidence.Task) (*event, error) {
	d, err := t.Detail()
	if err != nil {
		return nil, err
	}
	changes, err := t.Changes()
	if err != nil {
		return nil, err
	}
	tests := t.Tests()
	e := &event{
		SchemaVersion: 1, EventID: t.ID(), TaskID: t.Name(), GuidanceHash: t.PolicyHash(), SessionID: t.Run(),
		TestResults: testResults{tests.Verdict != "none" && tests.Verdict != "empty", tests.Passed, tests.Failed, tests.Skipped, tests.Verdict},
		ReworkLines: changes.Rework, Intent: orNull(t.Meta()["intent"]), Timestamp: t.Started().UnixMilli(), Shadow: t.Shadow(), Proof: t.Proof,
	}
	if status := t.Outcome().Status; status == "solved" || status == "failed" {
		e.OutcomeAccepted = new(status == "solved")
	}
	if e.FilesTouched = changes.Edited; t.Document("diff").Whole() {
		e.FilesTouched, e.DiffSummary = nil, &diffSummary{FilesChanged: len(changes.Files)}
		for _, f := range changes.Files {
			e.FilesTouched = append(e.FilesTouched, f.Path)
			e.DiffSummary.LinesAdded, e.DiffSummary.LinesRemoved = e.DiffSummary.LinesAdded+f.Added, e.DiffSummary.LinesRemoved+f.Removed
		}
	}
	for _, p := range t.Assay().PacksApplied {
		e.RetrievedRuleIDs = append(e.RetrievedRuleIDs, p.Name+"@"+p.Version+":*")
	}
	for _, c := range d.Calls {
		if c.Verdict.Runs() {
			e.ToolsUsed = append(e.ToolsUsed, c.Name)
		}
		for _, f := range c.Findings {
			e.RetrievedRuleIDs = append(e.RetrievedRuleIDs, f.Rule)
		}
	}
	if !t.Foreign() {
		e.DurationMS, e.Violations = new(t.Ended().Sub(t.Started()).Milliseconds()), []eventViolation{}
	}
	for i, corrected := range d.Corrected() {
		v := eventViolation{d.Violations[i].Rule, d.Violations[i].Message, cmp.Or(d.Violations[i].Severity, "error"), nil}
		if t.Journal != nil {
			v.AutoCorrected = &corrected
		}
		e.Violations, e.RetrievedRuleIDs = append(e.Violations, v), append(e.RetrievedRuleIDs, v.RuleID)
	}
	e.RetrievedRuleIDs, e.ToolsUsed, e.FilesTouched = set(e.RetrievedRuleIDs), set(e.ToolsUsed), set(e.FilesTouched)
	return e, nil
}

func set(list []string) []string {
	slices.Sort(list)
	return append([]string{}, slices.Compact(list)...)
}
