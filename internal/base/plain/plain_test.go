package plain

import "testing"

func TestEscapes(t *testing.T) {
	for _, c := range []struct{ got, want string }{
		{Line("naïve 削除 <b>"), "naïve 削除 <b>"},
		{Line("a\x1b[2Jb\r\n\t"), `a\u001b[2Jb\u000d\n\t`},
		{Line("\u202egpj.exe\u200b\u3164\ufe0f\U000e0041\u00a0\u009b\xff"), `\u202egpj.exe\u200b\u3164\ufe0f\U000e0041\u00a0\u009b\xff`},
		{Block("a\n\tb\r"), "a\n\tb\\u000d"},
		{Clip("éééé", 2), "éé… (+4 bytes)"},
		{JSON("{\n\"é\u202e\U000e0041\":1}"), "{\n\"é\\u202e\\udb40\\udc41\":1}"},
		{Clip("éé", 2), "éé"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}
