package recorder

import (
	"bytes"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"
)

// vary sets each field under v in turn, and calls check after each. It leaves
// plain fields set, so that their order is checked too.
func vary(v reflect.Value, check func()) {
	switch v.Kind() {
	case reflect.Struct:
		for _, field := range v.Fields() {
			vary(field, check)
		}
		return
	case reflect.String:
		v.SetString("a\"\\<é\u2028\n\xff")
	case reflect.Bool:
		v.SetBool(true)
	case reflect.Int, reflect.Int64:
		v.SetInt(-7)
	case reflect.Uint64:
		v.SetUint(1<<63 + 1)
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		defer v.SetZero()
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		defer v.SetZero()
	default:
		panic("vary cannot set a " + v.Kind().String())
	}
	check()
}

// A new field of a call or a result fails here until appendQuick writes it, or declines.
func TestQuickRecordsAreWhatMarshalGives(t *testing.T) {
	now := time.Date(2026, 1, 2, 3, 4, 5, 600, time.UTC)
	call, result := &Call{}, &Result{}
	for r, body := range map[*Record]any{
		{V: 1, Seq: 2, ID: "i", Prev: "p", Time: now, Type: TypeCall, Call: call}:        call,
		{Time: now.Truncate(time.Second), Type: TypeResult, Caller: "c", Result: result}: result,
	} {
		quick := 0
		vary(reflect.ValueOf(body).Elem(), func() {
			want, err := json.Marshal(r, jsontext.AllowInvalidUTF8(true))
			must(t, err)
			if got, ok := r.appendQuick(nil); ok && !bytes.Equal(got, want) {
				t.Fatalf("\n got %s\nwant %s", got, want)
			} else if ok {
				quick++
			}
		})
		if quick < 10 {
			t.Errorf("only %d %s records took the quick way", quick, r.Type)
		}
	}
}

func TestEachByteIsQuotedAsMarshalDoes(t *testing.T) {
	for c := range 256 {
		text := string([]byte{'a', byte(c), 'z'})
		want, err := json.Marshal(map[string]string{"k": text}, jsontext.AllowInvalidUTF8(true))
		must(t, err)
		if got := object("{").text("k", text).end(); !bytes.Equal(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestRecordIDsAreRandomUUIDs(t *testing.T) {
	seen := map[string]bool{}
	for range 1000 {
		text := newRecordID()
		id, err := uuid.Parse(text)
		if must(t, err); id.Version() != 4 || id.Variant() != uuid.RFC4122 || text != strings.ToLower(text) || seen[text] {
			t.Fatalf("%s is repeated, or not a version 4 UUID", text)
		}
		seen[text] = true
	}
}
