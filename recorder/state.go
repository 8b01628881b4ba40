package recorder

import (
	"maps"
	"math"
	"slices"
	"time"
)

// A State is bounded, since each checkpoint holds one. Past these limits the oldest entries go.
const (
	maxFlights  = 128
	maxFailures = 32
	maxPolicies = 32
	maxLabels   = 256
)

// A State is what the records of a run add up to.
type State struct {
	Run       string    `json:"run"`
	Task      string    `json:"task"`
	Part      int       `json:"part"` // 0 if nothing is recorded yet
	Owner     Owner     `json:"owner"`
	Sealed    bool      `json:"sealed,omitzero"`
	Started   time.Time `json:"started"`
	Updated   time.Time `json:"updated"`
	Caller    string    `json:"caller,omitzero"`
	Policy    Policy    `json:"policy"`             // the one recorded last
	Policies  []string  `json:"policies,omitempty"` // digests recorded in this part
	PartCalls int       `json:"part_calls"`         // entries in this part's trace

	// Calls counts the tool calls that were forwarded.
	Calls      uint64 `json:"calls"`
	CostMicros uint64 `json:"cost_micros"`
	Tokens     uint64 `json:"tokens"`
	Violations uint64 `json:"violations"`

	Labels   []string          `json:"labels,omitempty"`
	Halt     *Halt             `json:"halt,omitzero"`
	Raised   Budget            `json:"raised,omitzero"` // limits that an operator has set
	Meta     map[string]string `json:"meta,omitempty"`
	Outcome  string            `json:"outcome,omitzero"`
	Snapshot *Snapshot         `json:"snapshot,omitzero"` // the first

	Requests []Request `json:"requests,omitempty"`
	Grants   []Granted `json:"grants,omitempty"`
	Flights  []Flight  `json:"flights,omitempty"`
	Failures []Failure `json:"failures,omitempty"`
	// Recent holds, for each Rate's Tools, when its latest calls ran, in milliseconds since 1970.
	Recent map[string][]int64 `json:"recent,omitempty"`
}

// A Request is a Hold that no call has used up.
type Request struct {
	ID      string    `json:"id"`
	Time    time.Time `json:"time"`
	Caller  string    `json:"caller,omitzero"`
	Hold    Hold      `json:"hold"`
	Answers []Answer  `json:"answers,omitempty"`
	Told    bool      `json:"told,omitzero"` // it was denied, and the agent knows
}

// Settled reports whether operators have decided the request, and how.
func (r *Request) Settled() (settled, approved bool) {
	if n := len(r.Answers); n > 0 && !r.Answers[n-1].Approve {
		return true, false
	}
	enough := len(r.Answers) >= max(r.Hold.Approvers, 1)
	return enough, enough
}

// A Granted is a Grant that has not been revoked.
type Granted struct {
	ID     string    `json:"id"`
	Caller string    `json:"caller,omitzero"`
	Server string    `json:"server,omitzero"`
	Tool   string    `json:"tool"`
	Policy string    `json:"policy"`
	By     string    `json:"by"`
	Until  time.Time `json:"until,omitzero"`
}

// live reports whether the grant still holds at a time.
func (g *Granted) live(now time.Time) bool { return g.Until.IsZero() || now.Before(g.Until) }

// A Flight is a forwarded call that has no result yet.
type Flight struct {
	Call       string    `json:"call"`
	Time       time.Time `json:"time"`
	Name       string    `json:"name"`
	Args       string    `json:"args"` // their hash
	ToolUseID  string    `json:"tool_use_id,omitzero"`
	Transport  string    `json:"transport,omitzero"`
	CostMicros uint64    `json:"cost_micros,omitzero"`
}

// A Failure counts how often one call has failed since it last succeeded.
type Failure struct {
	Name  string `json:"name"`
	Args  string `json:"args"`
	Count int    `json:"count"`
	// Streak counts its failures since any call last succeeded.
	Streak int `json:"streak"`
}

// Failure returns the failures of the call with a name and a hash of arguments.
func (s *State) Failure(name, args string) Failure {
	for _, f := range s.Failures {
		if f.Name == name && f.Args == args {
			return f
		}
	}
	return Failure{Name: name, Args: args}
}

// Request returns the request with an id, or nil.
func (s *State) Request(id string) *Request {
	if i := slices.IndexFunc(s.Requests, func(r Request) bool { return r.ID == id }); i >= 0 {
		return &s.Requests[i]
	}
	return nil
}

// Limits returns a policy's budget with the limits that an operator has set.
func (s *State) Limits(b Budget) Budget {
	if s.Raised.Calls != nil {
		b.Calls = s.Raised.Calls
	}
	if s.Raised.CostMicros != nil {
		b.CostMicros = s.Raised.CostMicros
	}
	return b
}

// Apply folds the next record into the state. It checks neither chain nor signature,
// so it is for asking what would have been: [Store.State] gives what is.
func (s *State) Apply(r *Record) {
	s.Updated = r.Time
	if s.Caller == "" {
		s.Caller = r.Caller
	}
	switch {
	case r.Open != nil:
		if s.Part == 0 {
			s.Run, s.Task, s.Started = r.Open.Run, r.Open.Task, r.Time
		}
		s.Part, s.Owner, s.Sealed, s.PartCalls = r.Open.Part, r.Open.Owner, false, 0
		s.Policy, s.Policies = r.Open.Policy, []string{r.Open.Policy.Digest}
	case r.Policy != nil:
		s.Policy, s.Policies = *r.Policy, keepLast(append(s.Policies, r.Policy.Digest), maxPolicies)
	case r.Call != nil:
		s.applyCall(r)
	case r.Result != nil:
		s.applyResult(r.Result)
	case r.Hold != nil:
		s.Requests = append(s.Requests, Request{ID: r.ID, Time: r.Time, Caller: r.Caller, Hold: *r.Hold})
	case r.Answer != nil:
		s.applyAnswer(r.Answer)
	case r.Revoke != nil:
		s.Grants = slices.DeleteFunc(s.Grants, func(g Granted) bool { return g.ID == r.Revoke.Grant })
	case r.Halt != nil:
		s.Halt, s.Requests = r.Halt, nil
	case r.Resume != nil:
		s.Halt, s.Failures = nil, nil
		s.Raised = (&State{Raised: r.Resume.Budget}).Limits(s.Raised)
	case r.Meta != nil:
		s.applyMeta(r.Meta)
	case r.Notice != nil && r.Notice.Kind == "label": // from text beside a result
		s.addLabel(r.Notice.Message)
	case r.Outcome != nil:
		s.Outcome = r.Outcome.Status
	case r.Snapshot != nil && s.Snapshot == nil:
		s.Snapshot = r.Snapshot
	case r.Seal != nil:
		s.Sealed = true
	}
}

func (s *State) applyCall(r *Record) {
	c := r.Call
	s.count(c.Findings)
	if c.Verdict == Pending || c.Verdict == Abandoned {
		return
	}
	s.PartCalls++
	if c.Approval != nil && c.Verdict.Runs() { // an approval covers one call
		s.Requests = slices.DeleteFunc(s.Requests, func(q Request) bool { return q.ID == c.Approval.Hold })
	} else if c.Approval != nil && s.Request(c.Approval.Hold) != nil {
		s.Request(c.Approval.Hold).Told = true
	}
	if !c.Verdict.Runs() {
		return
	}
	if !c.Free {
		s.Calls++
	}
	s.CostMicros = saturate(s.CostMicros, c.CostMicros)
	s.Flights = keepLast(append(s.Flights, Flight{
		r.ID, r.Time, c.Name(), c.Args.SHA256, c.Origin.ToolUseID, c.Origin.Transport, c.CostMicros,
	}), maxFlights)
	for _, rate := range c.Rates {
		if s.Recent == nil {
			s.Recent = map[string][]int64{}
		}
		s.Recent[rate.Tools] = keepLast(append(s.Recent[rate.Tools], r.Time.UnixMilli()), rate.Calls)
	}
}

func (s *State) applyResult(r *Result) {
	s.count(r.Findings)
	s.CostMicros = saturate(s.CostMicros-min(s.CostMicros, r.Reserved), r.CostMicros)
	s.Tokens = saturate(s.Tokens, r.Tokens)
	for _, label := range r.Labels {
		s.addLabel(label)
	}
	i := slices.IndexFunc(s.Flights, func(f Flight) bool { return f.Call == r.Call })
	if i < 0 {
		return
	}
	if r.Status.Failed() || r.Status == StatusOK && len(s.Failures) > 0 {
		s.applyOutcome(s.Failure(s.Flights[i].Name, s.Flights[i].Args), r.Status.Failed())
	}
	s.Flights = slices.Delete(s.Flights, i, i+1)
}

func (s *State) addLabel(label string) {
	if !slices.Contains(s.Labels, label) {
		s.Labels = keepLast(append(s.Labels, label), maxLabels)
	}
}

// applyOutcome counts that a call has failed once more, or has succeeded.
func (s *State) applyOutcome(failure Failure, failed bool) {
	s.Failures = slices.DeleteFunc(s.Failures, func(f Failure) bool { return f == failure })
	if failed {
		failure.Count, failure.Streak = failure.Count+1, failure.Streak+1
		s.Failures = keepLast(append(s.Failures, failure), maxFailures)
		return
	}
	for i := range s.Failures {
		s.Failures[i].Streak = 0
	}
}

// applyAnswer keeps the first answers: one that comes after the request is
// settled, or from an operator who has answered, changes nothing.
func (s *State) applyAnswer(a *Answer) {
	q := s.Request(a.Hold)
	if q == nil || q.Hold.Key != a.Key || a.Run != s.Run {
		return
	}
	if settled, _ := q.Settled(); settled || a.Approve && slices.ContainsFunc(q.Answers, func(b Answer) bool { return b.By == a.By }) {
		return
	}
	q.Answers = append(q.Answers, *a)
	if _, approved := q.Settled(); approved && a.Grant != nil {
		s.Grants = append(s.Grants, Granted{q.ID, q.Caller, q.Hold.Server, q.Hold.Tool, q.Hold.Policy, a.By, a.Grant.Until})
	}
}

func (s *State) applyMeta(m *Meta) {
	if s.Meta == nil {
		s.Meta = map[string]string{}
	}
	maps.Copy(s.Meta, m.Values)
	if m.Owner.outranks(s.Owner) {
		s.Owner = m.Owner
	}
}

func (o Owner) outranks(other Owner) bool {
	if o == other {
		return false
	}
	ranks := []Owner{OwnerProxy, OwnerHook, OwnerExec}
	return slices.Index(ranks, o) > slices.Index(ranks, other)
}

func (s *State) count(findings []Finding) {
	for _, f := range findings {
		if f.Violation() {
			s.Violations++
		}
	}
}

// expire drops what has run out of time. It follows from the clock, so it has no record.
func (s *State) expire(now time.Time) {
	if len(s.Requests)+len(s.Grants) == 0 {
		return
	}
	s.Requests = slices.DeleteFunc(s.Requests, func(r Request) bool { return !now.Before(r.Hold.Expires) })
	s.Grants = slices.DeleteFunc(s.Grants, func(g Granted) bool { return !g.live(now) })
}

func saturate(sum, n uint64) uint64 { return sum + min(n, math.MaxUint64-sum) }

func keepLast[T any](list []T, n int) []T {
	if len(list) <= n {
		return list
	}
	return slices.Delete(list, 0, len(list)-max(n, 0))
}
