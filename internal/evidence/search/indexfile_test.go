package search

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"os"
	"path/filepath"
	"testing"

	et "github.com/gatekeeper/gatekeeper/internal/evidence/evidencetest"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// An index that is misread hides runs. If this fails, give indexMagic a new number, so that old indexes are built again.
func TestAnIndexIsReadAsItWasWrittenOrNotAtAll(t *testing.T) {
	const fixture = "testdata/run-index-v2"
	x := loadIndex(fixture)
	if len(x.entries) != 1 || x.epoch != 7 || x.watched != 1 {
		t.Fatalf("%+v", x)
	}
	want := traits{"task", "name", "/project", "main", "agent", "ci", "Look.", true, true, true, true, "damaged"}
	if e := x.entries[0]; e.Stamp != (recorder.Stamp{Run: "r", Size: 100, Mark: 5}) || e.started != 1 || e.updated != 2 || e.traits() != want {
		t.Errorf("%+v, with %+v", e, e.traits())
	}

	data, err := os.ReadFile(fixture)
	et.Must(t, err)
	data = bytes.Replace(data[:len(data)-crc32.Size], []byte("index 2"), []byte("index 3"), 1)
	later := filepath.Join(t.TempDir(), "index")
	et.Must(t, os.WriteFile(later, binary.LittleEndian.AppendUint32(data, crc32.ChecksumIEEE(data)), 0o600))
	if x := loadIndex(later); len(x.entries) > 0 {
		t.Error("a later version was read")
	}
}
