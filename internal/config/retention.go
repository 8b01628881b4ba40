package config

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Retention says when sealed runs are deleted. The zero Retention keeps them all.
type Retention struct {
	MaxAge  *Duration `yaml:"max_age"`  // since a run was last written to
	MaxSize DiskSize  `yaml:"max_size"` // of all journals together
}

// On reports whether it can delete anything.
func (r Retention) On() bool { return r.MaxAge != nil || r.MaxSize > 0 }

// A DiskSize is a number of bytes, such as "5GiB". It needs its unit: a bare 500 would delete nearly everything.
type DiskSize int64

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *DiskSize) UnmarshalText(text []byte) error {
	word := strings.ToLower(strings.ReplaceAll(string(text), " ", ""))
	digits := strings.TrimRight(word, "kmgtib")
	unit := map[string]float64{"kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40}[word[len(digits):]]
	n, err := strconv.ParseFloat(digits, 64)
	if size := n * unit; err != nil || math.IsNaN(size) || size < 1 || size > 1<<60 {
		return fmt.Errorf("%q is not a size with a unit, such as 500MB or 5GiB", text)
	}
	*s = DiskSize(n * unit)
	return nil
}

func checkRetention(f *File) error {
	if age := f.Retention.MaxAge; age != nil && *age == 0 {
		return f.Source.Errorf("retention.max_age", "retention.max_age: 0 would delete each run as it ends; to keep runs for ever, leave the key out")
	}
	return nil
}
