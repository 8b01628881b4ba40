package archive

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// tarred returns the headers, each followed by its size in bytes unless that is large.
func tarred(headers ...tar.Header) []byte {
	var plain bytes.Buffer
	w := tar.NewWriter(&plain)
	for _, h := range headers {
		_ = w.WriteHeader(&h) // a test of what is left out fails
		_, _ = w.Write(make([]byte, min(h.Size, 100)))
	}
	_ = w.Close() // fails after a large header, as is meant
	return plain.Bytes()
}

func zipped(plain []byte) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write(plain) // a buffer takes all
	_ = w.Close()
	return packed.Bytes()
}

// unpack also checks that nothing but an archive's own files appears, anywhere.
func unpack(t *testing.T, data []byte) error {
	t.Helper()
	root := t.TempDir()
	dir := filepath.Join(root, "into")
	if err := os.Mkdir(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	err := Unpack(bytes.NewReader(data), int64(len(data)), dir)
	if err != nil && !errors.As(err, new(*recorder.DamageError)) {
		t.Errorf("%v is not reported as damage", err)
	}
	if outside, _ := os.ReadDir(root); len(outside) != 1 {
		t.Errorf("it wrote outside its folder: %v", outside)
	}
	inside, _ := os.ReadDir(dir)
	for _, e := range inside {
		if Limit(e.Name()) == 0 || !e.Type().IsRegular() {
			t.Errorf("it wrote %v", e)
		}
	}
	return err
}

func TestUnpackRefuses(t *testing.T) {
	journal := tar.Header{Name: Journal, Size: 9}
	good := zipped(tarred(journal))
	if err := unpack(t, good); err != nil {
		t.Fatal(err)
	}
	badSum := bytes.Clone(good)
	badSum[len(good)-5] ^= 1
	one := func(h tar.Header) []byte { return zipped(tarred(h)) }
	for _, c := range []struct {
		want string
		data []byte
	}{
		{"entry 1 (../journal.jsonl): an archive holds no file", one(tar.Header{Name: "../" + Journal})},
		{"no file of that name", one(tar.Header{Name: "/" + Journal})},
		{"no file of that name", one(tar.Header{Name: `..\journal.jsonl`})},
		{"no file of that name", one(tar.Header{Name: "witness.02.rvww"})},
		{"no file of that name", one(tar.Header{Name: "exec.json"})},
		{"limit of 256 bytes", one(tar.Header{Name: strings.Repeat("a", 257)})},
		{"not a regular file", one(tar.Header{Name: Journal, Typeflag: tar.TypeSymlink, Linkname: "../x"})},
		{"not a regular file", one(tar.Header{Name: Journal, Typeflag: tar.TypeLink, Linkname: "../x"})},
		{"entry 2 (journal.jsonl): the archive holds it twice", zipped(tarred(journal, journal))},
		{"limit of 500 MiB", one(tar.Header{Name: Journal, Size: MaxJournal + 1})},
		{"limit of 10 MiB", one(tar.Header{Name: Manifest, Size: MaxDocument + 1})},
		{"entry 1 (journal.jsonl): it is truncated", one(tar.Header{Name: Journal, Size: 5000})},
		{"truncated", good[:len(good)-3]},
		{"truncated", nil},
		{"checksum", badSum},
		{"bytes follow its end", append(bytes.Clone(good), good...)},
		{"bytes follow its end", zipped(append(tarred(journal), tarred(journal)...))},
	} {
		if err := unpack(t, c.data); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
	if err := Unpack(nil, MaxSize+1, ""); err == nil || !strings.Contains(err.Error(), "limit of 100 MiB") {
		t.Errorf("an oversized archive gives %v", err)
	}
}

func FuzzUnpack(f *testing.F) {
	plain := tarred(tar.Header{Name: Manifest, Size: 2}, tar.Header{Name: "witness.2.rvww", Size: 64})
	f.Add(plain)
	f.Add(zipped(plain))
	f.Add(tarred(tar.Header{Name: "../" + strings.Repeat("long", 40), Format: tar.FormatPAX}))
	f.Fuzz(func(t *testing.T, data []byte) {
		_ = unpack(t, data)
		_ = unpack(t, zipped(data)) // gets past the checksum
	})
}
