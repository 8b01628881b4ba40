package search

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

const maxText = 1024 // bytes of a text to search for

// Set sets a condition from text, as a flag or a parameter of the API gives it.
func (q *Query) Set(name, text string, now time.Time) (err error) {
	switch name {
	case "since":
		q.Since, _, err = ParseTime(text, now)
	case "until":
		_, q.Until, err = ParseTime(text, now)
	case "last":
		if q.Last, err = strconv.Atoi(text); err != nil || q.Last < 1 {
			return errors.New("it must be a whole number from 1")
		}
	case "verdict":
		return q.SetVerdict(text)
	case "state":
		if q.State = strings.ToLower(text); !slices.Contains([]string{"open", "sealed", "halted", "damaged"}, q.State) {
			return errors.New("it is not one of open, sealed, halted and damaged")
		}
	case "violations":
		if q.Violations, err = strconv.ParseBool(text); err != nil {
			return errors.New("it is neither 1 nor 0")
		}
	case "grep":
		if q.Text = text; len(text) > maxText {
			return fmt.Errorf("it is over the limit of %d bytes", maxText)
		}
	case "after":
		return q.After.UnmarshalText([]byte(text))
	default:
		field := q.names()[name]
		if field == nil {
			return errors.New("there is no such condition")
		}
		*field = text
	}
	return err
}

// names are the conditions that take any text.
func (q *Query) names() map[string]*string {
	return map[string]*string{"run": &q.Run, "task": &q.Task, "tool": &q.Tool, "rule": &q.Rule, "caller": &q.Caller, "project": &q.Project}
}

// ParseQuery reads what [Query.Values] returns. An empty value sets no condition.
func ParseQuery(values url.Values, now time.Time) (q Query, err error) {
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if text := values.Get(name); text != "" {
			if err := q.Set(name, text, now); err != nil {
				return q, fmt.Errorf("%.40s: %w", name, err)
			}
		}
	}
	return q, nil
}

// Values returns the query as parameters of the API.
func (q *Query) Values() url.Values {
	values := url.Values{}
	add := func(name, text string, given bool) {
		if given {
			values.Set(name, text)
		}
	}
	for name, field := range q.names() {
		add(name, *field, *field != "")
	}
	after, _ := q.After.MarshalText() // it cannot fail
	add("since", q.Since.Format(time.RFC3339Nano), !q.Since.IsZero())
	add("until", q.Until.Format(time.RFC3339Nano), !q.Until.IsZero())
	add("last", strconv.Itoa(q.Last), q.Last > 0)
	add("verdict", string(q.Verdict), q.Verdict != "")
	add("state", q.State, q.State != "")
	add("violations", "1", q.Violations)
	add("grep", q.Text, q.Text != "")
	add("after", string(after), q.After != Place{})
	return values
}
