package search

import (
	"strings"
	"testing"

	et "github.com/gatekeeper/gatekeeper/internal/evidence/evidencetest"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestALogPrintsTheSameJSONEachTime(t *testing.T) {
	values := map[string]string{}
	for _, key := range strings.Fields("a b c d e f g h i j k l") {
		values[key] = ""
	}
	h := History{Store: et.Store(t, recorder.Options{})}
	journal, err := h.Store.Journal("r", recorder.OwnerHook)
	et.Must(t, err)
	et.Must(t, journal.Update(func(tx *recorder.Tx) error {
		tx.Use(&recorder.Policy{Mode: "autonomous"})
		tx.Append(&recorder.Record{Meta: &recorder.Meta{Values: values}})
		return nil
	}))
	et.Must(t, journal.Close())
	var out strings.Builder
	et.Must(t, NewLog(&out, h, "r", &Query{}, true).Print(t.Context()))
	if want := `{"a":"","b":"","c":"","d":"","e":"","f":"","g":"","h":"","i":"","j":"","k":"","l":""}`; !strings.Contains(out.String(), want) {
		t.Errorf("the keys are not in order:\n%s", &out)
	}
}
