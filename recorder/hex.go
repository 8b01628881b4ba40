package recorder

import (
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
	"slices"
)

func hexSum(data []byte) string {
	sum := sha256.Sum256(data)
	var text [2 * sha256.Size]byte
	for i := 0; i < len(sum); i += 4 {
		putHex(text[2*i:], binary.BigEndian.Uint32(sum[i:]))
	}
	return string(text[:])
}

const idSize = 36

// An idSource gives version 4 UUIDs from the runtime's ChaCha8, which the system
// seeds. An id must be unique, but it is no secret. Many are made at a time.
type idSource struct{ unused string }

func (s *idSource) next() (id string) {
	if s.unused == "" {
		s.unused = newIDs()
	}
	id, s.unused = s.unused[:idSize], s.unused[idSize:]
	return id
}

func newIDs() string {
	var all [64 * idSize]byte
	for i := 0; i < len(all); i += 8 {
		putHex(all[i:], rand.Uint32())
	}
	for id := range slices.Chunk(all[:], idSize) {
		id[8], id[13], id[18], id[23] = '-', '-', '-', '-'
		id[14], id[19] = '4', "89ab"[rand.N(4)] // the version and the variant
	}
	return string(all[:])
}

// putHex writes the eight digits of n at once. A call takes six hashes and ids.
func putHex(text []byte, n uint32) {
	const ones = 0x0101010101010101
	w := uint64(n) // spread out, a digit to a byte
	w = (w | w<<16) & 0x0000ffff0000ffff
	w = (w | w<<8) & 0x00ff00ff00ff00ff
	w = (w | w<<4) & (0x0f * ones)
	letters := (w + 6*ones) >> 4 & ones
	binary.BigEndian.PutUint64(text, w+'0'*ones+letters*('a'-'0'-10))
}
