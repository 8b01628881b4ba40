package enforce_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func tempStore() (store *recorder.Store, remove func()) {
	home, err := os.MkdirTemp("", "example")
	check(err)
	store, err = recorder.OpenStore(recorder.Options{Home: home})
	check(err)
	return store, func() { check(os.RemoveAll(home)) }
}

// A program that runs tools itself can put the Gate in front of them.
func Example() {
	ctx := context.Background()
	store, remove := tempStore()
	defer remove()

	policy := enforce.Stock(enforce.Autonomous)
	policy.Packs = []rego.Source{{Ref: "baseline"}}
	gate, err := enforce.New(ctx, store, policy, enforce.Events{})
	check(err)
	defer gate.Close()
	run, err := gate.Join("task-1", recorder.OwnerProxy)
	check(err)

	for _, args := range []string{`{"command":"git status"}`, `{"command":"git push --force origin main"}`} {
		d := run.Await(ctx, run.Admit(ctx, &enforce.Call{Tool: "shell", Args: []byte(args)}))
		fmt.Println(d.Verdict, d.Rules())
		if d.Verdict.Runs() {
			// Run the tool here. Otherwise give the model d.Message.
			run.Finish(ctx, d, enforce.Result{Status: recorder.StatusOK, Body: []byte(`"clean"`)})
		}
	}

	check(run.Close()) // the last to leave seals the run
	report, err := store.Verify("task-1")
	check(err)
	fmt.Println("sealed:", report.Sealed)
	// Output:
	// allow []
	// deny [baseline@1.0.0:force-push]
	// sealed: true
}

func ExampleOperator() {
	ctx := context.Background()
	store, remove := tempStore()
	defer remove()
	gate, err := enforce.New(ctx, store, enforce.Stock(enforce.Approved), enforce.Events{})
	check(err)
	defer gate.Close()
	run, err := gate.Join("task-1", recorder.OwnerProxy)
	check(err)
	held := run.Admit(ctx, &enforce.Call{Server: "mail", Tool: "send", Args: []byte(`{"to":"team"}`)})

	// This part can be in any process that opens the same store.
	operator := enforce.Operator{Store: store, Name: "on-call", Via: "api"}
	waiting, err := operator.Pending()
	check(err)
	fmt.Println(waiting[0].Name(), string(waiting[0].Args))
	_, err = operator.Answer(waiting[0].ID, enforce.Reply{Approve: true})
	check(err)

	fmt.Println(run.Await(ctx, held).Verdict)
	check(run.Close())
	// Output:
	// mail/send {"to":"team"}
	// confirmed
}
