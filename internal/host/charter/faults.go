package charter

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A Fault is a way in which a tool goes wrong.
type Fault string

// The faults.
const (
	Slow Fault = "slow" // the call runs, late
	Fail Fault = "fail" // the call does not run, and its result is an error
	Die  Fault = "die"  // the server ends with the call in flight
)

func allFaults() []Fault { return []Fault{Slow, Fail, Die} }

// Faults say which calls of one run go wrong.
type Faults struct {
	Seed  uint64            `json:"seed"`
	Rates map[Fault]float64 `json:"rates"` // the share of calls
	Delay time.Duration     `json:"delay_ns"`
}

// Add reads a list such as "slow=0.2,die=0.05". A fault with no rate hits one call in ten.
func (f *Faults) Add(text string) error {
	for item := range strings.SplitSeq(text, ",") {
		name, share, given := strings.Cut(strings.ToLower(strings.TrimSpace(item)), "=")
		if !slices.Contains(allFaults(), Fault(name)) {
			return fmt.Errorf("%q is not slow, fail or die", name)
		}
		rate, err := strconv.ParseFloat(share, 64)
		if !given {
			rate = 0.1
		} else if inRange := rate >= 0 && rate <= 1; err != nil || !inRange {
			return fmt.Errorf("%q is not a share from 0 to 1", share)
		}
		if f.Rates == nil {
			f.Rates = map[Fault]float64{}
		}
		f.Rates[Fault(name)] = rate
	}
	if f.Rates[Slow]+f.Rates[Fail]+f.Rates[Die] > 1+1e-9 {
		return errors.New("the shares add up to more than 1, but a call has one fault at most")
	}
	return nil
}

// For returns the fault of a tool's nth call, or "". It depends on nothing else,
// so calls to other tools that overtake it do not change it.
func (f *Faults) For(tool string, n int) Fault {
	sum := sha256.Sum256(fmt.Appendf(nil, "gatekeeper fault 1\n%d\n%d\n%s", f.Seed, n, tool))
	draw := float64(binary.BigEndian.Uint64(sum[:])>>11) / (1 << 53)
	for _, fault := range allFaults() {
		if draw -= f.Rates[fault]; draw < 0 {
			return fault
		}
	}
	return ""
}

const (
	// FaultNotice is the kind of the notice that records a fault.
	FaultNotice = "fault"
)
