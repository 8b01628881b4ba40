package textfile

import (
	"strings"
	"testing"
)

func TestDecode(t *testing.T) {
	for name, saved := range map[string]string{
		"clean":            "a: é\n",
		"BOM":              "\ufeffa: é\n",
		"CRLF":             "a: é\r\n",
		"CR":               "a: é\r",
		"UTF-16LE":         "\xff\xfea\x00:\x00 \x00\xe9\x00\r\x00\n\x00",
		"UTF-16BE":         "\xfe\xff\x00a\x00:\x00 \x00\xe9\x00\n",
		"UTF-16LE, no BOM": "a\x00:\x00 \x00\xe9\x00\n\x00",
	} {
		if got, err := Decode([]byte(saved)); err != nil || string(got) != "a: é\n" {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestDecodeNamesTheLineInACodePage(t *testing.T) {
	if _, err := Decode([]byte("a: b\nc: \xe9\n")); err == nil || !strings.Contains(err.Error(), "line 2") {
		t.Errorf("got %v", err)
	}
}
