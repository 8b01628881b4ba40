package recorder

import (
	"crypto/sha256"
	"fmt"
	"strings"
	"testing"

	"github.com/google/uuid"
)

func TestHashesAreLowerCaseHex(t *testing.T) {
	for size := range 500 { // enough for each digit to fall in each place
		data := make([]byte, size)
		if got, want := hexSum(data), fmt.Sprintf("%x", sha256.Sum256(data)); got != want {
			t.Fatalf("got %s, want %s", got, want)
		}
	}
}

func TestRecordIDsAreRandomUUIDs(t *testing.T) {
	seen, j := map[string]bool{}, writer(t, newStore(t), "r")
	for range 1000 {
		r := allowed("echo")
		must(t, j.Update(func(tx *Tx) error { tx.Use(testPolicy()); tx.Append(r); return nil }))
		text := r.ID
		id, err := uuid.Parse(text)
		if must(t, err); id.Version() != 4 || id.Variant() != uuid.RFC4122 || text != strings.ToLower(text) || seen[text] {
			t.Fatalf("%s is repeated, or not a version 4 UUID", text)
		}
		seen[text] = true
	}
}
