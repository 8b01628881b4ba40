// Package archive packs the files of one run into a gzipped tar, and unpacks
// one that may be hostile. It knows their names and limits, not their meaning.
package archive

import (
	"archive/tar"
	"bufio"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// The names in an archive, besides those of bundles.
const (
	Manifest    = "manifest.json"
	Attestation = "attestation.json"
	Journal     = "journal.jsonl"
	Packs       = "packs.json"
	Mappings    = "mappings.json"
	Closure     = "closure.json"
	Keys        = "public-keys.pem"
)

// The limits of an archive. Sizes are in bytes.
const (
	MaxSize     = 100 << 20
	MaxDecoded  = 1 << 30
	MaxJournal  = 500 << 20
	MaxDocument = 10 << 20 // the manifest, and each other small file
	MaxPath     = 256
	MaxFiles    = 10_000
)

// Is reports whether a file that starts with some bytes may be an archive.
func Is(start []byte) bool { return len(start) > 1 && start[0] == 0x1f && start[1] == 0x8b }

// Limit returns the largest size of the file with a name, or 0 if an archive holds no such file.
func Limit(name string) int64 {
	switch name {
	case Journal:
		return MaxJournal
	case Manifest, Attestation, Packs, Mappings, Closure, Keys:
		return MaxDocument
	}
	part := 1
	_, _ = fmt.Sscanf(name, "witness.%d.rvww", &part) // the first bundle has no number
	if part > 0 && name == recorder.BundleName(part) {
		return witness.MaxSize
	}
	return 0
}

// A budget refuses what an archive must not hold, for writer and reader alike.
type budget struct {
	files int
	bytes int64
}

func (b *budget) admit(name string, size int64) error {
	b.files, b.bytes = b.files+1, b.bytes+min(size, MaxDecoded)
	switch limit := Limit(name); {
	case len(name) > MaxPath:
		return fmt.Errorf("its path is over the limit of %d bytes", MaxPath)
	case limit == 0:
		return errors.New("an archive holds no file of that name")
	case size > limit:
		return fmt.Errorf("it is over the limit of %d MiB", limit>>20)
	case b.files > MaxFiles || b.bytes > MaxDecoded:
		return fmt.Errorf("with it, the archive is over the limit of %d files or %d MiB unpacked", MaxFiles, MaxDecoded>>20)
	}
	return nil
}

// Pack writes some files of a folder. The same files always give the same bytes.
func Pack(w io.Writer, dir string, names []string) error {
	zipped := gzip.NewWriter(&limitedWriter{w, MaxSize})
	out := tar.NewWriter(zipped)
	var spent budget
	for _, name := range names {
		if err := packFile(out, dir, name, &spent); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	if err := out.Close(); err != nil {
		return err
	}
	return zipped.Close()
}

func packFile(out *tar.Writer, dir, name string, spent *budget) error {
	f, err := os.Open(filepath.Join(dir, name))
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	if err := spent.admit(name, info.Size()); err != nil {
		return err
	}
	if err := out.WriteHeader(&tar.Header{Name: name, Size: info.Size(), Mode: 0o600, ModTime: time.Unix(0, 0)}); err != nil {
		return err
	}
	_, err = io.Copy(out, f)
	return err
}

type limitedWriter struct {
	w    io.Writer
	left int
}

func (l *limitedWriter) Write(p []byte) (int, error) {
	if l.left -= len(p); l.left < 0 {
		return 0, fmt.Errorf("the archive is over the limit of %d MiB; `gatekeeper evidence attest` writes a folder, which has none", MaxSize>>20)
	}
	return l.w.Write(p)
}

// First returns the first file of an archive, which is its manifest, unverified. It is nil if there is none.
func First(r io.Reader) []byte {
	unzipped, err := gzip.NewReader(r)
	if err != nil {
		return nil
	}
	in := tar.NewReader(io.LimitReader(unzipped, MaxDocument))
	if _, err := in.Next(); err != nil {
		return nil
	}
	data, _ := io.ReadAll(in) // what is cut short does not parse
	return data
}

// Unpack writes an archive's files into an empty folder. It makes only regular
// files, with the names that [Limit] knows. A bad archive is a [*recorder.DamageError].
func Unpack(r io.Reader, size int64, dir string) error {
	if size > MaxSize {
		return damaged("archive", fmt.Errorf("it is over the limit of %d MiB", MaxSize>>20))
	}
	packed := bufio.NewReader(io.LimitReader(r, size))
	unzipped, err := gzip.NewReader(packed)
	if err != nil {
		return damaged("archive", err)
	}
	unzipped.Multistream(false)
	// Headers count too, so that a stream of nothing else ends.
	in := tar.NewReader(io.LimitReader(unzipped, MaxDecoded+MaxFiles*2048))
	var spent budget
	for {
		h, err := in.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return damaged(fmt.Sprintf("entry %d", spent.files+1), err)
		}
		if err := unpackFile(in, h, dir, &spent); err != nil {
			return err
		}
	}
	// gzip's checksum comes last. Other writers of tar pad its end with zeros.
	rest, err := io.ReadAll(io.LimitReader(unzipped, 1<<20))
	if err != nil {
		return damaged("archive", err)
	}
	for len(rest) > 0 && len(rest) < 1<<20 && rest[0] == 0 {
		rest = rest[1:]
	}
	if _, err := packed.ReadByte(); len(rest) > 0 || err == nil {
		return damaged("archive", errors.New("bytes follow its end"))
	}
	return nil
}

func unpackFile(in io.Reader, h *tar.Header, dir string, spent *budget) error {
	where := fmt.Sprintf("entry %d (%.64s)", spent.files+1, h.Name)
	if err := spent.admit(h.Name, h.Size); err != nil {
		return damaged(where, err)
	}
	if h.Typeflag != tar.TypeReg {
		return damaged(where, errors.New("it is not a regular file"))
	}
	f, err := os.OpenFile(filepath.Join(dir, h.Name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return damaged(where, errors.New("the archive holds it twice"))
	} else if err != nil {
		return err
	}
	_, err = io.Copy(struct{ io.Writer }{f}, in) // ReadFrom would word a bad archive as a failed write
	if disk := new(*fs.PathError); err != nil && !errors.As(err, disk) {
		err = damaged(where, err)
	}
	return errors.Join(err, f.Close())
}

func damaged(where string, err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		err = errors.New("it is truncated")
	}
	return &recorder.DamageError{Where: where, Err: err}
}
