package workspace

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"slices"
	"strings"
	"time"
)

// indexHeader starts an index, and holds its version. The rest is the bytes saved since the
// last tidying, the nodes from the top down, and a CRC-32 of all before it. Numbers are
// varints, and a text is its length and its bytes. See [node.encode] for the fields.
const (
	indexName   = "gatekeeper checkpoint index "
	indexHeader = indexName + "1\n"
)

// kindUnsaved is something that is there, and of which nothing is saved.
const kindUnsaved kind = "unsaved"

// A version is what a path holds. The zero version is nothing.
type version struct {
	Kind kind        `json:"kind,omitzero"`
	Mode fs.FileMode `json:"mode,omitzero"`
	Blob string      `json:"blob,omitzero"`
	Size int64       `json:"size,omitzero"`
	UID  int         `json:"uid,omitzero"`
	GID  int         `json:"gid,omitzero"`
}

func (v version) same(other version) bool {
	return v.Kind == other.Kind && v.Mode == other.Mode && v.Blob == other.Blob
}

func (v version) at(path string) entry {
	return entry{Path: rawText(path), Kind: v.Kind, Mode: v.Mode, Blob: v.Blob, UID: v.UID, GID: v.GID}
}

// A stamp changes whenever a file does. The time of the last change to the inode cannot be set back.
type stamp struct{ modified, changed, inode int64 }

// settled reports whether any change after a time would give another stamp. The clock
// of file times is coarse: by milliseconds, and by seconds on some file systems.
func (s stamp) settled(at time.Time) bool {
	tick := 50 * time.Millisecond
	if s.changed%1e9 == 0 {
		tick = 2 * time.Second
	}
	return s.changed < at.Add(-tick).UnixNano()
}

// A node is a path in the index.
type node struct {
	name string
	version
	stamp
	trusted  bool    // the stamp was settled, so the same stamp means the same content
	private  bool    // git ignores it, or it is git's own
	staged   string  // for git's index, the digest of what it stages; for [aboveName], of where it leads
	children []*node // by name

	failure error // why it is not saved although it should be; not stored
}

func (n *node) child(name string) *node {
	if n == nil {
		return nil
	}
	i, found := slices.BinarySearchFunc(n.children, name, byName)
	if !found {
		return nil
	}
	return n.children[i]
}

func byName(n *node, name string) int { return strings.Compare(n.name, name) }

// find returns the version at a path below n.
func (n *node) find(path string) version { return n.at(path).held() }

// at returns the node at a path below n, or the unsaved one that it may lie in, or nil.
func (n *node) at(path string) *node {
	for name := range strings.SplitSeq(path, "/") {
		if n != nil && n.Kind == kindUnsaved {
			break
		}
		n = n.child(name)
	}
	return n
}

func (n *node) held() version {
	if n == nil {
		return version{}
	}
	return n.version
}

func (n *node) saved() bool { return n != nil && n.Kind != kindUnsaved }

func (n *node) each(visit func(*node)) {
	visit(n)
	for _, c := range n.children {
		c.each(visit)
	}
}

func encodeIndex(top *node, grown int64, sizeHint int) []byte {
	data := append(make([]byte, 0, sizeHint+4096), indexHeader...)
	data = top.encode(binary.AppendVarint(data, grown))
	return binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
}

func (n *node) encode(data []byte) []byte {
	for _, text := range [...]string{n.name, string(n.Kind), n.Blob, n.staged} {
		data = append(binary.AppendVarint(data, int64(len(text))), text...)
	}
	var flags int64
	if n.trusted {
		flags |= 1
	}
	if n.private {
		flags |= 2
	}
	for _, number := range [...]int64{int64(n.Mode), n.Size, int64(n.UID), int64(n.GID), n.modified, n.changed, n.inode, flags, int64(len(n.children))} {
		data = binary.AppendVarint(data, number)
	}
	for _, c := range n.children {
		data = c.encode(data)
	}
	return data
}

var errLaterFormat = errors.New("a later release of Gatekeeper wrote this project's checkpoints; use that one")

// decodeIndex returns no nodes for an index that is absent or damaged. The next look then starts anew.
func decodeIndex(data []byte) (top *node, grown int64, err error) {
	text, end := string(data), len(data)-4
	if line, _, whole := strings.Cut(text, "\n"); whole && strings.HasPrefix(line, indexName) && line+"\n" != indexHeader {
		return nil, 0, fmt.Errorf("%w (%.40s)", errLaterFormat, line)
	}
	if end < len(indexHeader) || crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return nil, 0, nil
	}
	d := indexDecoder{data: data[:end], text: text, at: len(indexHeader)}
	grown, top = d.number(), &node{}
	d.node(top)
	return top, grown, nil
}

// An indexDecoder cuts all texts from one string, which saves most allocations.
type indexDecoder struct {
	data []byte
	text string
	at   int
}

func (d *indexDecoder) number() int64 {
	n, width := binary.Varint(d.data[d.at:])
	d.at += max(width, 0)
	return n
}

// count reads a length, which cannot be more than the bytes that are left.
func (d *indexDecoder) count() int {
	n := d.number()
	return int(min(max(n, 0), int64(len(d.data)-d.at)))
}

func (d *indexDecoder) string() string {
	n := d.count()
	d.at += n
	return d.text[d.at-n : d.at]
}

func (d *indexDecoder) node(n *node) {
	n.name, n.Kind, n.Blob, n.staged = d.string(), kind(d.string()), d.string(), d.string()
	n.Mode, n.Size, n.UID, n.GID = fs.FileMode(d.number()), d.number(), int(d.number()), int(d.number())
	n.stamp = stamp{d.number(), d.number(), d.number()}
	flags := d.number()
	n.trusted, n.private = flags&1 != 0, flags&2 != 0
	children := make([]node, d.count())
	n.children = make([]*node, len(children))
	for i := range children {
		n.children[i] = &children[i]
		d.node(&children[i])
	}
}
