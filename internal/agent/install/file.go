package install

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/gatekeeper/gatekeeper/internal/base/atomicfile"
	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const maxFile = 32 << 20 // bytes

// A File is a client's settings, as read.
type File struct {
	Path   string
	Exists bool

	raw      []byte
	encoding encoding.Encoding
	doc      *document
}

// Open reads and parses a file. One that is missing or blank is as good as empty.
func Open(name string) (*File, error) {
	f, err := read(name)
	if err != nil {
		return nil, err
	}
	if f.doc, f.encoding, err = decode(name, f.raw); err != nil {
		return nil, fmt.Errorf("%s does not parse: %w", name, err)
	}
	return f, nil
}

// read is [Open] without the parsing.
func read(name string) (*File, error) {
	f := &File{Path: name}
	_, err := os.Lstat(name)
	if f.Exists = !errors.Is(err, fs.ErrNotExist); f.Exists {
		info, err := os.Stat(name)
		if err == nil && (!info.Mode().IsRegular() || info.Size() > maxFile) {
			err = fmt.Errorf("%s is not a file of at most %d MiB", name, maxFile>>20)
		}
		if err == nil {
			f.raw, err = os.ReadFile(name)
		}
		if err != nil {
			return nil, err
		}
	}
	return f, nil
}

// decode differs from [textfile.Decode] in that it keeps line ends, and tells how to encode the text again.
func decode(name string, raw []byte) (*document, encoding.Encoding, error) {
	if _, err := textfile.Decode(raw); err != nil {
		return nil, nil, err
	}
	enc := encoding.Nop
	switch {
	case bytes.HasPrefix(raw, []byte("\ufeff")):
		enc = unicode.UTF8BOM
	case bytes.HasPrefix(raw, []byte("\xff\xfe")):
		enc = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case bytes.HasPrefix(raw, []byte("\xfe\xff")):
		enc = unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case bytes.IndexByte(raw, 0) >= 0:
		enc = unicode.UTF16(raw[0] != 0, unicode.IgnoreBOM)
	}
	text, err := enc.NewDecoder().String(string(raw))
	if err != nil {
		return nil, nil, err
	}
	if strings.HasSuffix(name, ".js") {
		return &document{script: true, text: text}, enc, nil
	}
	toml := strings.HasSuffix(name, ".toml")
	if blank := (&document{text: text}); !toml && blank.skip(0) == len(text) {
		if text != "" && !strings.HasSuffix(text, "\n") {
			text += blank.eol()
		}
		text += "{}" + blank.eol()
	}
	doc := parse(text, toml)
	return doc, enc, doc.err
}

// Servers returns a client's servers in the file. project picks out those that the client keeps for it among the user's.
func (f *File) Servers(c Client, project string) []Server {
	return append(f.doc.servers(path{c.Key}), f.doc.servers(path{"projects", filepath.ToSlash(project), c.Key})...)
}

// Hooks returns the file's hooks that run Gatekeeper for a client.
func (f *File) Hooks(c Client) []Hook { return f.doc.hooks(c) }

// A receipt lets uninstall put a file back exactly. It is kept in the state folder.
type receipt struct {
	V         int    `json:"v"`
	Path      string `json:"path"`
	Created   bool   `json:"created"`         // install made the file,
	Folder    bool   `json:"folder"`          // and its folder,
	Parent    bool   `json:"parent,omitzero"` // and that folder's
	Original  []byte `json:"original"`
	Installed string `json:"installed"` // the SHA-256 of what install left
}

const receiptVersion = 1

func receiptName(file string) string {
	return state.Installs + "/" + recorder.Commit([]byte(file)).SHA256[:32] + ".json"
}

// readReceipt returns the zero receipt if there is none to be read. The marks in the file then suffice.
func readReceipt(files recorder.Files, file string) (r receipt) {
	data, _ := files.Get(receiptName(file))
	if json.Unmarshal(data, &r) != nil || r.V != receiptVersion {
		return receipt{}
	}
	return r
}

// replace writes a file whole, through any link and with the permissions and the owner that it had. nil removes it.
func replace(name string, data []byte) error {
	if data == nil {
		return os.Remove(name)
	}
	old, err := os.Stat(name)
	if err != nil {
		err = os.MkdirAll(filepath.Dir(name), 0o755)
	} else if name, err = filepath.EvalSymlinks(name); err == nil && old.Mode()&0o200 == 0 {
		err = fmt.Errorf("%s is read-only", name)
	}
	if err != nil {
		return err
	}
	draft, err := atomicfile.New(name)
	if err != nil {
		return err
	}
	defer draft.Discard()
	if _, err = draft.Write(data); err == nil && old != nil {
		err = draft.Inherit(old)
	}
	if err != nil {
		return err
	}
	return draft.Replace()
}
