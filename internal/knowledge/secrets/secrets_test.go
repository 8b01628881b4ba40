package secrets

import (
	"encoding/json"
	"strings"
	"testing"
)

const awsKey = "AKIA" + "IOSFODNN7EXAMPLE"

func TestMask(t *testing.T) {
	body := strings.Repeat("aB3", 14)
	for text, want := range map[string]string{
		"id " + awsKey + ".":                             "id [redacted:aws-access-key].",
		"pw_secret = 'Tr0ub4dor&3' ?token=abc123def&n=1": "pw_secret = '[redacted:named-secret]' ?token=[redacted:named-secret]&n=1",
		"ghp_" + body:                                    "[redacted:github-token]",
		"k=sk-ant-" + body:                               "k=[redacted:anthropic-key]",
		"Authorization: Bearer " + body:                  "Authorization: [redacted:authorization]",
		"postgres://app:hunter2@db/x":                    "postgres://app:[redacted:url-password]@db/x",
		"DB_PASSWORD='hunter2!'":                         "DB_PASSWORD='[redacted:named-secret]'",
		"eyJ" + body + "." + body + "." + body:           "[redacted:jwt]",
		"-----BEGIN RSA PRIVATE KEY-----\n" + body + "\n-----END RSA PRIVATE KEY-----\nrest": "[redacted:private-key]\nrest",
	} {
		if got := Mask(text); got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
	for _, text := range []string{
		"x/AKIA" + body, "secret: process.env.S3_SECRET", "password = getpass()", "token: ${TOKEN1}", "max_token: 100000", "Basic understanding of the problem",
		"task-runner-configuration-for-the-nightly-build-2", "postgres://app:$PASS@db/x", "nextPageToken: " + body,
		"-----BEGIN PUBLIC KEY-----\n" + body, `token: "{{ci_token1}}"`, "commit 5f2b9c1d8e7a6b5c4d3e2f1a0b9c8d7e6f5a4b3c",
	} {
		if got := Mask(text); got != text {
			t.Errorf("%q became %q", text, got)
		}
	}
}

func TestMaskJSON(t *testing.T) {
	const masked = "[redacted:aws-access-key]"
	for raw, want := range map[string]string{
		`{ "n": 9007199254740993, "t" : "\u00e9\n` + awsKey + `\/" }`: `{ "n": 9007199254740993, "t" : "\u00e9\n` + masked + `\/" }`,
		`["\ud83d\ude00 \ud800 é \u0041` + awsKey[1:] + `\"x"]`:       `["\ud83d\ude00 \ud800 é ` + masked + `\"x"]`,
		`{"` + awsKey + `":"` + awsKey + " " + awsKey + `"}`:          `{"` + masked + `":"` + masked + " " + masked + `"}`,
		`{"password": "hunter2!", "name": "hunter2!"}`:                `{"password": "[redacted:named-secret]", "name": "hunter2!"}`,
		`{"password":"p@ss&word(1)","x":"a"}`:                         `{"password":"[redacted:named-secret]","x":"a"}`,
		`[{"token":["abc123def","abc123deg"]},"abc123deh"]`:           `[{"token":["[redacted:named-secret]","[redacted:named-secret]"]},"abc123deh"]`,
		`{"text":"{\"api_key\": \"abc123def\"}"}`:                     `{"text":"{\"api_key\": \"[redacted:named-secret]\"}"}`,
	} {
		if got := string(MaskJSON([]byte(raw))); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
	raw := []byte(`{"data":"` + strings.Repeat("x", 300) + "/" + awsKey + `/"}`)
	if got := MaskJSON(raw); &got[0] != &raw[0] {
		t.Errorf("an image was changed: %s", got)
	}
}

func BenchmarkMaskJSON(b *testing.B) {
	raw := []byte(`{"text":"` + strings.Repeat(`if err := step(x); err != nil {\n\treturn \"some text\"\n}\n`, 18000) + `"}`)
	b.SetBytes(int64(len(raw)))
	for b.Loop() {
		MaskJSON(raw)
	}
}

func FuzzMaskJSON(f *testing.F) {
	f.Add(`{"password":"a\u00411234567","k":["\ud800` + awsKey + `"]}`)
	f.Add(`"-----BEGIN PRIVATE KEY-----\\nAAAAAAAAAAAAAAAAAAAAAAA\\`)
	f.Fuzz(func(t *testing.T, raw string) {
		if got := MaskJSON([]byte(raw)); json.Valid([]byte(raw)) && !json.Valid(got) {
			t.Errorf("%q became %q", raw, got)
		}
	})
}
