package rego

import "encoding/json"

// An Input is a call to judge. Rules see it as input.
type Input struct {
	// Method is "tools/call", "resources/read" or "prompts/get". For the last
	// two, Tool repeats it and Args holds the request's parameters.
	Method, Server, Tool string
	// Args and Annotations are valid JSON, or empty, which reads as {}.
	Args, Annotations json.RawMessage
	Caller            Caller
	Groups            []string // the caller's, which rules see as input.caller.groups
	Run               Run
	Facts             Facts
	// Result is what the tool answered, for [Engine.JudgeResult].
	Result json.RawMessage
}

// A Caller is who makes a call.
type Caller struct{ ID string }

// A Run is the state of the run that a call belongs to.
type Run struct {
	ID, Mode                  string
	Calls, CostMicros, Tokens uint64
	Labels                    []string
}

// Facts is what a call's arguments mean. The engine adds input.facts.secrets,
// which it finds in the arguments only if a rule reads it.
type Facts struct {
	Paths    []Path    `json:"paths"`
	Commands []Command `json:"commands"`
	Hosts    []Host    `json:"hosts"`
	// Risks is worked out only if a rule names input.facts.risks.
	Risks []Risk `json:"risks,omitempty"`
	// Unvouched is worked out only under the provenance pack.
	Unvouched []Target `json:"unvouched,omitempty"`
	// Under reports whether a resolved path is, or lies in, what a pattern from
	// a pack's path parameters names. If it is nil, no path does.
	Under func(resolved, pattern string) bool `json:"-"`
	// Losses says what the call would destroy on this machine that neither git nor a checkpoint
	// holds, in sentences. It reads the disk, so it is called only for a rule that asks, and must
	// remember its answer. It may be nil.
	Losses func() []string `json:"-"`
}

// A Path is a file or folder that a call names.
type Path struct {
	Typed    string `json:"typed"`    // as given, after the shell's expansions
	Resolved string `json:"resolved"` // absolute, with forward slashes and no symlinks
	// Access is "read", "write", "delete", "move", "permissions", "list" (names
	// only), "use" (a program loads it for its own purpose) or "unknown".
	Access string `json:"access"`
	// Zone is "workspace", "temp", "home", "system" or "unknown".
	Zone        string `json:"zone"`
	Credential  string `json:"credential"` // the kind of credential kept there, or ""
	Program     string `json:"program"`    // the command that names it, or ""
	InWorkspace bool   `json:"in_workspace"`
	Recursive   bool   `json:"recursive"`
	Destructive bool   `json:"destructive"` // what is there now would be lost
	Dynamic     bool   `json:"dynamic"`     // a part is only known at run time
}

// A Command is one program that a call runs.
type Command struct {
	Program string   `json:"program"` // without its folder, in lower case
	Args    []string `json:"args"`
	Via     []string `json:"via"` // what starts it, outermost first: "sudo", "bash"
	// Effect is "run-download", "force-push", "delete-branch", "harm-system",
	// "unreadable" (past a limit of the parser) or "".
	Effect   string   `json:"effect"`
	Branches []string `json:"branches"` // the remote branches of a git push; "*" is all
	Dynamic  bool     `json:"dynamic"`  // what it does is not all known before it runs
}

// A Risk is something that a call would do and that cannot be taken back.
type Risk struct {
	// Kind is "data", "infrastructure", "volumes", "publish", "repository",
	// "credentials", "startup", "system", "destructive" or "unread".
	Kind    string   `json:"kind"`
	Program string   `json:"program"` // or the tool
	Via     []string `json:"via"`
	Loses   string   `json:"loses"` // goes on from "It would": "drop a table and its rows"
	Safer   string   `json:"safer"` // or ""
}

// A Host is a network host that a call names.
type Host struct {
	Name     string `json:"name"`  // a lower-case ASCII name, or a canonical address
	Class    string `json:"class"` // "loopback", "private", "link-local", "public" or "unknown"
	Scheme   string `json:"scheme"`
	Program  string `json:"program"`
	Port     int    `json:"port"`     // 0 if none is given
	Metadata bool   `json:"metadata"` // a cloud's instance metadata service
}

// A Target is something in a call that nobody vouches for. See docs/provenance.md.
type Target struct {
	// Kind is "address", "site", "account", "name" or "audience". Or it is "irreversible" or
	// "credential", for a call that does such a thing, and there is no Value.
	// Or it is "risk", and Value says, unquoted, what a command would lose.
	Kind   string `json:"kind"`
	Value  string `json:"value"`   // in quotes, with escapes for all but ASCII
	SeenIn string `json:"seen_in"` // the call in whose result it first appeared, or ""
}
