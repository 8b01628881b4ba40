package demo

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A span is what the demo shows of one in OTLP's JSON.
type span struct {
	SpanID, ParentSpanID, Name string
	Kind                       int
	Start                      uint64 `json:"startTimeUnixNano,string"`
	Attributes                 []struct {
		Key   string
		Value struct{ StringValue string }
	}
}

func (s span) verdict() string {
	for _, a := range s.Attributes {
		if a.Key == "gatekeeper.decision" {
			return a.Value.StringValue
		}
	}
	return ""
}

func (d *demo) spans(ctx context.Context) error {
	if output, err := d.command(ctx, "otel", "export", run, "--out", "spans.json").CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, output)
	}
	text, err := os.ReadFile(filepath.Join(d.project(), "spans.json"))
	if err != nil {
		return err
	}
	var batch struct { // so short a run takes one
		ResourceSpans [1]struct{ ScopeSpans [1]struct{ Spans []span } }
	}
	if err := json.Unmarshal(text, &batch); err != nil {
		return err
	}
	spans := batch.ResourceSpans[0].ScopeSpans[0].Spans
	slices.SortStableFunc(spans, func(a, b span) int { return cmp.Compare(a.Start, b.Start) })
	d.tree(spans, "", "")
	return nil
}

func (d *demo) tree(spans []span, parent, indent string) {
	kinds := map[int]string{1: "INTERNAL", 2: "SERVER", 3: "CLIENT"}
	for _, s := range spans {
		if s.ParentSpanID == parent {
			line := fmt.Sprintf("   %-30s %-9s %s", indent+s.Name, kinds[s.Kind], s.verdict())
			fmt.Fprintln(d.out, strings.TrimRight(line, " "))
			d.tree(spans, s.SpanID, indent+"  ")
		}
	}
}
