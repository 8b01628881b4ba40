package recorder

import (
	"bytes"
	"math"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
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
			if got, ok := new(encoder).appendQuick(nil, r); ok && !bytes.Equal(got, want) {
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
	const size = 19 // two words of eight bytes, and a tail
	for c := range 256 {
		for at := range size {
			text := strings.Repeat("a", at) + string([]byte{byte(c)}) + strings.Repeat("z", size-1-at)
			want, err := json.Marshal(text, jsontext.AllowInvalidUTF8(true))
			must(t, err)
			if got := object(nil).text(text); !bytes.Equal(got, want) {
				t.Fatalf("got %s, want %s", got, want)
			}
		}
	}
}

func TestOneEncoderWritesEachTimeInTurn(t *testing.T) {
	var e encoder
	for _, second := range []int64{0, 0, 1, 1798761599, 1798761600, 1798761599, -1} {
		for _, nanos := range []int64{0, 1, 10, 100_000_000, 120_034_000, 999_999_999} {
			at := time.Unix(second, nanos).UTC()
			if got, want := string(e.time(nil, at))+"Z", at.Format(time.RFC3339Nano); got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		}
	}
}

func TestNumbersAtTheirLimits(t *testing.T) {
	for _, n := range []int64{0, 1, 9, 10, 99, 100, -1, -10, math.MaxInt64, math.MinInt64} {
		if got := string(object(nil).integer(n)); got != strconv.FormatInt(n, 10) {
			t.Errorf("got %s, want %d", got, n)
		}
		if got := string(object(nil).number(uint64(n))); got != strconv.FormatUint(uint64(n), 10) {
			t.Errorf("got %s, want %d", got, uint64(n))
		}
	}
}
