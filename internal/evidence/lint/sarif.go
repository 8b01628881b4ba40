package lint

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
)

type object = map[string]any

// SARIF returns results as a SARIF 2.1.0 log, ready to be encoded. Gaps, notes
// and the targets that could not be read are notifications of its invocation.
func (l *Linter) SARIF(version string, results []*Result, unread []string) any {
	rules, findings, notifications, index := []object{}, []object{}, []object{}, map[string]int{}
	notify := func(level, message string) {
		notifications = append(notifications, object{"level": level, "message": text(message)})
	}
	for _, r := range results {
		for _, f := range r.Findings {
			if _, listed := index[f.Rule]; !listed {
				index[f.Rule], rules = len(rules), append(rules, l.sarifRule(f.Rule))
			}
			findings = append(findings, object{
				"ruleId": f.Rule, "ruleIndex": index[f.Rule], "message": text(f.Message),
				"level":               map[Severity]string{Info: "note", Warning: "warning", Error: "error"}[f.Severity],
				"locations":           []object{location(r)},
				"partialFingerprints": object{"gatekeeper/v1": fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%q%q%q", r.Run, f.Rule, f.Message)))},
				"properties":          object{"run": r.Run, "shadow": r.Shadow},
			})
		}
		for _, gap := range r.Gaps {
			notify("warning", fmt.Sprintf("%s: %s was not checked: %s", r.Target, gap.Rule, gap.Reason))
		}
		for _, note := range r.Notes {
			notify("note", r.Target+": "+note)
		}
	}
	for _, problem := range unread {
		notify("error", problem)
	}
	return object{"$schema": "https://json.schemastore.org/sarif-2.1.0.json", "version": "2.1.0", "runs": []object{{
		"tool":        object{"driver": object{"name": "Gatekeeper", "version": version, "rules": rules}},
		"invocations": []object{{"executionSuccessful": len(unread) == 0, "toolExecutionNotifications": notifications}},
		"results":     findings,
	}}}
}

// text escapes the brackets that a viewer would read as a link, and the braces of a placeholder.
func text(message string) object {
	return object{"text": strings.NewReplacer(`\`, `\\`, "[", `\[`, "]", `\]`, "{", "{{", "}", "}}").Replace(message)}
}

func location(r *Result) object {
	uri := url.URL{Path: filepath.ToSlash(r.Target)}
	if filepath.IsAbs(r.Target) {
		uri.Scheme, uri.Path = "file", "/"+strings.TrimPrefix(uri.Path, "/")
	}
	return object{
		"physicalLocation": object{"artifactLocation": object{"uri": uri.String()}, "region": object{"startLine": 1}},
		"logicalLocations": []object{{"name": r.Run, "kind": "object"}},
	}
}

func (l *Linter) sarifRule(id string) object {
	rule, _ := l.Rule(id) // one whose id is computed has no description
	tags := []string{}
	for _, m := range rule.Mappings {
		tags = append(tags, m.Framework+":"+m.Ref)
	}
	return object{"id": id, "shortDescription": text(cmp.Or(rule.Description, id)), "properties": object{"tags": tags}}
}
