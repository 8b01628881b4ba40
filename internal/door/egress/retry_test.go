package egress

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestAHostThatAnswersLaterIsRecordedAsReached(t *testing.T) {
	r := newRig(t, enforce.Policy{}, "public.test")
	r.network.Dial = func(context.Context, netip.AddrPort) (net.Conn, error) { return nil, errors.New("not up yet") }
	for range 2 {
		r.want("public.test:443", "public.test")
	}
	r.network.Dial = r.echo
	for range 2 {
		r.want("public.test:443", "public.test 93.184.216.34:443")
		r.want("public.test:80", "public.test 93.184.216.34:80")
	}
	var got []string
	for record, err := range r.store.Records("one", 0) {
		must(t, err)
		if record.Result != nil {
			got = append(got, string(record.Result.Status))
		} else if record.Notice != nil {
			got = append(got, record.Notice.Kind)
		}
	}
	if want := []string{string(recorder.StatusToolError), "reached", string(recorder.StatusOK)}; !slices.Equal(got, want) {
		t.Errorf("the journal has %q, want %q", got, want)
	}
}
