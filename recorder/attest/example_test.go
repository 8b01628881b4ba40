package attest_test

import (
	"crypto/ed25519"
	"fmt"
	"log"
	"strings"

	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/attest"
)

func Example() {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)) // in earnest, Store.Keys().Signing()
	subject, err := attest.NewSubject("report.json", strings.NewReader("{}"))
	if err != nil {
		log.Fatal(err)
	}
	envelope, err := attest.Sign(attest.Statement{Subjects: []attest.Subject{subject}, PredicateType: "https://example.com/report", Predicate: []byte("{}")}, key)
	if err != nil {
		log.Fatal(err)
	}

	statement, _, err := attest.Open(envelope, recorder.Among(key.Public().(ed25519.PublicKey)))
	if err != nil {
		log.Fatal(err)
	}
	for _, contents := range []string{"{}", "[]"} {
		fmt.Println(contents, statement.Subjects[0].Check(strings.NewReader(contents)) == nil)
	}
	// Output:
	// {} true
	// [] false
}
