package witness_test

import (
	"fmt"
	"log"

	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

func Example() {
	key := []byte("a secret")
	data, err := (&witness.Bundle{
		Outcome:  witness.Solved,
		Sections: []witness.Section{{Tag: witness.TagSpec, Value: []byte("Fix the build.")}},
		Calls:    []witness.Call{{Action: "Read"}, {Action: "Bash", Check: witness.Denied}},
	}).Encode(key)
	if err != nil {
		log.Fatal(err)
	}

	bundle, err := witness.Open(data, key)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(bundle.Outcome, bundle.Calls[1].Action, bundle.Calls[1].Check)

	_, err = witness.Open(data, []byte("another"))
	fmt.Println(err)
	// Output:
	// solved Bash denied
	// the signature does not match: the bundle was changed, or signed with another key
}
