package search

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/atomicfile"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// After indexMagic come three 64-bit numbers (the epoch, and how many entries there are, and are
// watched), the entries, and the CRC-32 of all that. An entry is six such numbers (size, mark, start,
// last write, and the lengths of the next two), the id, and its traits in JSON. The file's time of
// modification is that of the last sweep, so one that finds nothing need not write it.
const (
	indexMagic = "gatekeeper run index 2\n"
	indexHead  = 3 * 8
	entryHead  = 6 * 8
)

// loadIndex returns an empty index for a file that is missing, damaged or of another version.
func loadIndex(path string) *index {
	info, err := os.Stat(path) // first, so that it is never newer than the content
	if err != nil {
		return &index{}
	}
	data, err := os.ReadFile(path)
	end := len(data) - crc32.Size
	if err != nil || end < 0 || binary.LittleEndian.Uint32(data[end:]) != crc32.ChecksumIEEE(data[:end]) {
		return &index{}
	}
	data, known := bytes.CutPrefix(data[:end], []byte(indexMagic))
	if !known || len(data) < indexHead {
		return &index{}
	}
	number := func(i int) int64 { return int64(binary.LittleEndian.Uint64(data[8*i:])) }
	count, watched := number(1), number(2)
	if watched < 0 || count < watched || count > int64(len(data)/entryHead) {
		return &index{}
	}
	x := &index{entries: make([]*entry, count), watched: int(watched), epoch: number(0), swept: info.ModTime()}
	data = data[indexHead:]
	entries := make([]entry, count)
	for i := range entries {
		if len(data) < entryHead {
			return &index{}
		}
		id, size, rest := number(4), number(4)+number(5), data[entryHead:]
		if id < 0 || size < id || size > int64(len(rest)) {
			return &index{}
		}
		entries[i] = entry{recorder.Stamp{Run: string(rest[:id]), Size: number(0), Mark: number(1)}, number(2), number(3), rest[id:size]}
		x.entries[i], data = &entries[i], rest[size:]
	}
	return x
}

// save chooses anew which entries are watched.
func (x *index) save(path string) error {
	slices.SortFunc(x.entries, func(a, b *entry) int { return byLastWrite(a).compare(byLastWrite(b)) })
	var watched, others []*entry
	for i, e := range x.entries {
		if i < newestWatched || !e.finished() {
			watched = append(watched, e)
		} else {
			others = append(others, e)
		}
	}
	data := []byte(indexMagic)
	add := func(numbers ...int64) {
		for _, n := range numbers {
			data = binary.LittleEndian.AppendUint64(data, uint64(n))
		}
	}
	add(x.epoch, int64(len(x.entries)), int64(len(watched)))
	for _, e := range slices.Concat(watched, others) {
		add(e.Size, e.Mark, e.started, e.updated, int64(len(e.Run)), int64(len(e.encoded)))
		data = append(append(data, e.Run...), e.encoded...)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	if err := atomicfile.Replace(path, binary.LittleEndian.AppendUint32(data, crc32.ChecksumIEEE(data))); err != nil {
		return err
	}
	return x.date(path)
}

func (x *index) date(path string) error { return os.Chtimes(path, time.Time{}, x.swept) }
