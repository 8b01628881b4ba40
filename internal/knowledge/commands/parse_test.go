package commands

import (
	"reflect"
	"strings"
	"testing"
)

func TestABadEntryIsRefusedWithItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"  read $1":                                       `f:1: an entry starts with "program NAME"`,
		"program a\nread $1":                              `f:2: an entry starts with "program NAME"`,
		"program":                                         `f:1: "program" needs a name`,
		"program Tool":                                    `f:1: "Tool" would never match`,
		"program a\n guess\nprogram a":                    `f:3: "a" already has the entry at line 1`,
		"program a\n\n # note\n delte $1":                 `f:4: unknown keyword "delte"; did you mean "delete"?`,
		"program a\n read":                                `f:2: "read" needs something to act on`,
		"program a\n read $0":                             `f:2: "$0" is no part of a command line`,
		"program a\n read $-a|b":                          `f:2: "b" is not a flag`,
		"program a\n read $1 # why":                       `f:2: a comment needs a line of its own`,
		"program a\n run $1 recursively":                  `f:2: "recursively" goes with a step on files`,
		"program a\n values -a, -b":                       `f:2: "-a," is not a flag`,
		"program a\n text yes":                            `f:2: "text" stands alone`,
		"program a\n with access burn":                    `f:2: unknown access "burn"`,
		"program a\n effect boom":                         `f:2: unknown effect "boom"; use one of: harm-system`,
		"program a\n routine gti":                         `f:2: unknown routine "gti"`,
		"program a\n when flag -f\n guess":                `f:2: this condition has no steps`,
		"program a\n when flag -f":                        `f:2: this condition has no steps`,
		"program a\n when flag -f and\n  guess":           `f:2: a test is missing`,
		"program a\n when delete\n  guess":                `f:2: "delete" is not a test`,
		"program a\n when verb rm --all\n  guess":         `f:2: "--all" is a flag, not a verb`,
		"program a\n when $1 is [a\n  guess":              `f:2: "[a" is not a pattern`,
		"program a\n when own\n  when remote\n   guess\n": `f:3: "when" cannot be inside the block of line 2`,
		"program a\n example a b":                         `f:2: write an example as`,
	} {
		if _, err := Parse("f", text); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q\n\tgot  %v\n\twant %s", text, err, want)
		}
	}
}

func TestAFileReadsTheSameHoweverItIsSaved(t *testing.T) {
	const text = "program a\n  when verb b\n    delete $2..\n  example a b c => delete c (lost)\n"
	want, err := Parse("f", text)
	if err != nil {
		t.Fatal(err)
	}
	for _, variant := range []string{"\ufeff" + text, strings.ReplaceAll(text, "\n", "\r\n"), strings.ReplaceAll(text, "  ", "\t")} {
		if got, err := Parse("f", variant); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, %v", variant, got, err)
		}
	}
}

// The index cuts files into entries without the parser, so the two must agree.
func TestTheIndexFindsWhatTheFilesSay(t *testing.T) {
	var catalog Catalog
	list, err := files.ReadDir("programs")
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range list {
		text, _ := files.ReadFile("programs/" + file.Name())
		programs, err := Parse(file.Name(), string(text))
		if err != nil || len(programs) == 0 {
			t.Fatalf("%s has %d entries: %v", file.Name(), len(programs), err)
		}
		for _, want := range programs {
			for _, name := range want.Names {
				if got, err := catalog.Find(name); !reflect.DeepEqual(got, want) {
					t.Errorf("%s: got %+v, %v", name, got, err)
				}
			}
		}
	}
}

func TestFindParsesOnlyWhatIsAskedFor(t *testing.T) {
	var catalog Catalog
	for name, want := range map[string]string{"python3.12": "python", "mkfs.ext4": "mkfs", "cat2": "", "unheard-of": ""} {
		got := ""
		if p, _ := catalog.Find(name); p != nil {
			got = p.Names[0]
		}
		if got != want {
			t.Errorf("%s: found %q, want %q", name, got, want)
		}
	}
	if catalog.byName["git"].program != nil {
		t.Error("git's entry was parsed")
	}
}
