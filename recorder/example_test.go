package recorder_test

import (
	"fmt"
	"log"
	"os"

	"github.com/gatekeeper/gatekeeper/recorder"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	home, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(home)
	store, err := recorder.OpenStore(recorder.Options{Home: home})
	check(err)

	journal, err := store.Journal("task-1", recorder.OwnerProxy)
	check(err)
	check(journal.Update(func(tx *recorder.Tx) error {
		tx.Use(&recorder.Policy{Mode: "autonomous"})
		tx.Append(&recorder.Record{Call: &recorder.Call{Tool: "search", Args: recorder.Commit([]byte("{}")), Verdict: recorder.Allowed}})
		return nil
	}))
	check(journal.Close())
	check(store.Seal("task-1"))

	report, err := store.Verify("task-1")
	check(err)
	fmt.Println(report.Records, "records verify")
	for record, err := range store.Records("task-1", 0) {
		check(err)
		fmt.Println(record.Seq, record.Type)
	}
	// Output:
	// 3 records verify
	// 1 open
	// 2 call
	// 3 seal
}
