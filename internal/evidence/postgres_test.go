package evidence

import (
	"errors"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/base/pgtest"
	et "github.com/gatekeeper/gatekeeper/internal/evidence/evidencetest"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestThroughPostgreSQLAndBack(t *testing.T) {
	origin, database := twoParts(t), et.Store(t, recorder.Options{URL: pgtest.Start(t).Database(t)})
	into := Reader{Store: database, AnySigner: true}
	for range 2 { // the second adds a part
		_, file := exported(t, origin, "r")
		_, _, _, err := into.Import(file)
		et.Must(t, err)
		et.Record(t, origin, "r", et.Call("Read", "{}", "{}"))
	}
	_, other := exported(t, twoParts(t), "r")
	if _, _, _, err := into.Import(other); !errors.Is(err, recorder.ErrOtherRun) {
		t.Errorf("another run with the id gives %v", err)
	}
	_, file := exported(t, database, "r")
	back, err := Reader{Store: newStore(t), PublicKeys: publicKey(t, database)}.File(file)
	et.Must(t, err)
	defer back.Close()
	if want := read(t, origin, "r"); len(back.Parts) != 3 || back.Journal.Head != want.Parts[2].Manifest.Journal.Hash {
		t.Errorf("got %+v", back.Journal)
	}
}
