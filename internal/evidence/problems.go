package evidence

import (
	"errors"
	"fmt"
	"slices"

	"github.com/gatekeeper/gatekeeper/recorder"
)

var errNoBundleKey = errors.New("the bundle is signed, and there is no key here to check it with; give --key-file or GATEKEEPER_HMAC_KEY")

// Admit refuses a task whose signature would be passed over unasked.
func (r Reader) Admit(t *Task) error {
	if t.Proof == Unchecked && !r.AllowUnchecked {
		return fmt.Errorf("%w, or --unchecked", errNoBundleKey)
	}
	return nil
}

// Visit visits the tasks of some targets that it admits, and goes on past those that fail.
func (r Reader) Visit(targets []string, visit func(*Task) error) Problems {
	failed := Problems{}
	for t, err := range r.Each(targets) {
		if err != nil {
			failed.Add("", err)
		} else if err := r.Admit(t); err != nil {
			failed.Add(t.Target, err)
		} else if err := visit(t); err != nil {
			failed.Add(t.Target, err)
		}
	}
	return failed
}

// A Problem is a target that could not be read.
type Problem struct {
	Target  string `json:"target"`
	Problem string `json:"problem"`
	Damaged bool   `json:"damaged"`
	Err     error  `json:"-"` // names the target too
}

// Problems are the targets that a report leaves out.
type Problems []Problem

// Add notes a problem. The target may be empty if err is a [*TargetError].
func (p *Problems) Add(target string, err error) {
	named := &TargetError{Target: target, Err: err}
	if !errors.As(err, &named) && target != "" {
		err = named
	}
	*p = append(*p, Problem{named.Target, named.Err.Error(), errors.As(err, new(*recorder.DamageError)), err})
}

// Damaged reports whether any target was read, and did not verify.
func (p Problems) Damaged() bool {
	return slices.ContainsFunc(p, func(each Problem) bool { return each.Damaged })
}

// Err names each problem, or is nil.
func (p Problems) Err() error {
	var errs []error
	for _, each := range p {
		errs = append(errs, withTrustHint(each.Err))
	}
	return errors.Join(errs...)
}

func withTrustHint(err error) error {
	if errors.Is(err, recorder.ErrUnknownKey) {
		return fmt.Errorf("%w. If the signer confirms that key, give it with --public-key, or keep it with `gatekeeper keys trust FILE`", err)
	}
	return err
}
