package otelbridge

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// MetricsHandler serves the metrics in Prometheus's text format. They cover the
// runs that are followed after this call.
func (b *Bridge) MetricsHandler() http.Handler {
	m := b.meter
	m.mu.Lock()
	defer m.mu.Unlock()
	m.scraped = true
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		var page bytes.Buffer
		m.collect(collectTime, func() {
			for _, in := range m.metrics.all() {
				in.writeText(&page)
			}
		})
		w.Header().Set("Content-Type", "text/plain; version=0.0.4; charset=utf-8")
		_, _ = w.Write(page.Bytes()) // the scraper has left
	})
}

// promName is the name that a collector would give the instrument.
func (in *instrument) promName() string {
	name := strings.ReplaceAll(in.name, ".", "_")
	switch in.shape {
	case histogram:
		return name + "_seconds"
	case sum:
		return name + "_total"
	}
	return name
}

func (in *instrument) writeText(page *bytes.Buffer) {
	name, escape := in.promName(), strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)
	sample := func(suffix string, labels []string, value float64) {
		var pairs []string
		for pair := range slices.Chunk(labels, 2) {
			pairs = append(pairs, strings.ReplaceAll(pair[0], ".", "_")+`="`+escape.Replace(pair[1])+`"`)
		}
		if page.WriteString(name + suffix); len(pairs) > 0 {
			page.WriteString("{" + strings.Join(pairs, ",") + "}")
		}
		page.WriteString(" " + strconv.FormatFloat(value, 'f', -1, 64) + "\n")
	}
	fmt.Fprintf(page, "# HELP %s %s\n# TYPE %[1]s %[3]s\n", name, in.help, in.shape)
	for _, s := range in.sorted() {
		if in.shape != histogram {
			sample("", s.labels, s.sum)
			continue
		}
		below := uint64(0)
		for i, bound := range bounds() {
			below += s.buckets[i]
			sample("_bucket", append(slices.Clip(s.labels), "le", strconv.FormatFloat(bound, 'f', -1, 64)), float64(below))
		}
		sample("_bucket", append(slices.Clip(s.labels), "le", "+Inf"), float64(s.count))
		sample("_sum", s.labels, s.sum)
		sample("_count", s.labels, float64(s.count))
	}
}
