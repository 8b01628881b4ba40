// Package money converts between dollars as people write them and the whole
// microdollars that Gatekeeper counts in.
package money

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

const maxDollars = 1e9

// Parse reads an amount such as "0.10" or "$2".
func Parse(text string) (micros uint64, err error) {
	dollars, err := strconv.ParseFloat(strings.TrimPrefix(strings.TrimSpace(text), "$"), 64)
	if err != nil || !(dollars >= 0 && dollars <= maxDollars) {
		return 0, fmt.Errorf("%q is not an amount of dollars from 0 to %d, such as 0.10", text, int(maxDollars))
	}
	if micros = uint64(math.Round(dollars * 1e6)); micros == 0 && dollars > 0 {
		return 0, fmt.Errorf("%q is less than the smallest amount, 0.000001", text)
	}
	return micros, nil
}

// Format returns an amount with a dollar sign, and at least two decimals.
func Format(micros uint64) string {
	return fmt.Sprintf("$%d.%02d%s", micros/1e6, micros%1e6/1e4, strings.TrimRight(fmt.Sprintf("%04d", micros%1e4), "0"))
}
