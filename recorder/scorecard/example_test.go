package scorecard_test

import (
	"fmt"
	"log"

	"github.com/gatekeeper/gatekeeper/recorder/scorecard"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

func Example() {
	var tally scorecard.Tally
	for i, outcome := range []witness.Outcome{witness.Solved, witness.Failed} {
		if err := tally.Add(&witness.Bundle{TaskID: [16]byte{byte(i + 1)}, Outcome: outcome}); err != nil {
			log.Fatal(err)
		}
	}
	card := tally.Card()
	fmt.Println(card.SolveRate, card.Accepted())
	// Output: 0.5 false
}
