// Package commands holds what Gatekeeper knows of programs: their flags, what
// they do to their operands, what they run and what harm they can do. The
// knowledge is text, in the programs and risks folders, and README.md describes its format.
//
// This package only reads the text. Package facts follows an entry for a command
// line, and its tests run every entry's examples.
package commands

// A Program is one entry: what is known of one or more programs.
type Program struct {
	Names []string
	File  string
	Line  int

	Values     string // the flags that take a value, separated by single spaces
	FlagsFirst bool   // flags end at the first operand
	Versioned  bool   // a version may follow the name, as in python3.12
	Text       bool   // its arguments are text, so that unknown ones do not matter

	With     map[string]string // settings for a wrap or routine step
	Blocks   []Block           // in the order in which they are followed
	Examples []Example
}

// A Block is steps that are taken together, if a condition holds.
type Block struct {
	If    Condition // nil for always
	Last  bool      // if it is taken, no later block is
	Steps []Step
}

// A Condition holds if all the tests of one of its lists do.
type Condition [][]Test

// A Test asks one thing of a command line.
type Test struct {
	Not      bool
	Kind     string    // flag, verb, says, own, remote, given, is or equals
	Flags    string    // for flag; empty for any
	Patterns []Pattern // for verb and says, one for each word; for is, one
	Word     Word      // for given, is and equals
	Other    Word      // for equals
}

// A Step is one thing that a program does.
type Step struct {
	Verb  string
	Name  string // of the effect, output, routine, other entry, kind of risk or language
	Text  string // for a person: what is lost or revealed, or the safer way
	Words []Word

	Recursively bool
	IfPath      bool    // only the words that are written as paths
	Separately  bool    // each word is a script of its own
	Except      Pattern // words to leave out
}

// An Example is a command line, and the facts that it must give.
type Example struct {
	Line    int
	Command string
	Want    string
}
