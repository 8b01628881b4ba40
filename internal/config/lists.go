package config

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/yamlfile"
	"github.com/gatekeeper/gatekeeper/rego"
)

// checkLists checks the entries of every list in which a wrong one would go
// unnoticed. A wrong pack, token, origin or command fails by itself.
func checkLists(f *File) error {
	c := &listChecker{source: f.Source}
	layers := f.layers()
	for _, prefix := range slices.Sorted(maps.Keys(layers)) {
		c.rules(prefix, layers[prefix])
	}
	required := Rules{Packs: f.Required.Packs, Deny: f.Required.Deny, Ask: f.Required.Ask}
	c.rules("required.", &required)
	f.Required.Deny = required.Deny
	c.list("hook.wrapped", f.Hook.Wrapped, checkName)
	c.list("rollback.rules", f.Rollback.Rules, checkName)
	c.list("rollback.include", f.Rollback.Include, checkPath)
	c.list("rollback.exclude", f.Rollback.Exclude, checkPath)
	c.list("serve.hosts", f.Serve.Hosts, checkHost)
	c.list("serve.origins", f.Serve.Origins, checkWord)
	c.list("lint.skip", f.Lint.Skip, checkName)
	c.list("lint.forbidden_commands", f.Lint.ForbiddenCommands, checkPhrase)
	c.list("lint.forbidden_dependencies", f.Lint.ForbiddenDependencies, checkWord)
	c.list("lint.grader_paths", f.Lint.GraderPaths, checkPath)
	if oidc := f.Auth.OIDC; oidc != nil {
		c.list("auth.oidc.audience", oidc.Audience, checkName)
		c.list("auth.oidc.scopes", oidc.Scopes, checkPhrase)
	}
	for _, name := range slices.Sorted(maps.Keys(f.Servers)) {
		c.list("servers."+name+".oauth.scopes", f.Servers[name].OAuth.Scopes, checkPhrase)
	}
	return c.err
}

// A listChecker keeps the first fault that it finds.
type listChecker struct {
	source *yamlfile.Source
	err    error
}

func (c *listChecker) entry(key, text string, check entryCheck) {
	if err := explain(text, check(text, c.source.Quoted(key))); err != nil && c.err == nil {
		c.err = c.source.Errorf(key, "%s: %w", key, err)
	}
}

func (c *listChecker) list(key string, texts []string, check entryCheck) {
	for i, text := range texts {
		c.entry(fmt.Sprint(key, ".", i), text, check)
	}
}

// denyList returns the list with the words of its doubtful entries added, last so that an index still leads to its line.
func (c *listChecker) denyList(key string, texts []string) []string {
	all := texts
	for i, text := range texts {
		at := fmt.Sprint(key, ".", i)
		if more := AlsoDenied(text); more != nil && !c.source.Quoted(at) {
			all = append(all, more...)
		} else {
			c.entry(at, text, checkTool)
		}
	}
	return all
}

func (c *listChecker) rules(prefix string, r *Rules) {
	c.list(prefix+"allow", r.Allow, checkTool)
	c.list(prefix+"ask", r.Ask, checkTool)
	r.Deny = c.denyList(prefix+"deny", r.Deny)
	c.list(prefix+"approval.skip", r.Approval.Skip, checkTool)
	for _, tool := range slices.Sorted(maps.Keys(r.Prices)) {
		c.entry(prefix+"prices."+tool, tool, checkTool)
	}
	for i, rate := range r.Rates {
		c.entry(fmt.Sprint(prefix, "rates.", i, ".tool"), rate.Tool, checkTool)
	}
	for i, e := range r.Exempt {
		if e.Tool != "" {
			c.entry(fmt.Sprint(prefix, "exempt.", i, ".tool"), e.Tool, checkTool)
		}
		if e.Server != "" {
			c.entry(fmt.Sprint(prefix, "exempt.", i, ".server"), e.Server, func(text string, _ bool) error { return checkName(text, true) }) // it is no list
		}
	}
	for i, pack := range r.Packs {
		if pack.Params != nil && slices.Contains(rego.BuiltIn(), strings.ToLower(pack.Use)) {
			c.params(fmt.Sprint(prefix, "packs.", i, ".params."), pack.Params)
		}
	}
}

// params checks the lists of a built-in pack, whose names tell their kind. Only the author of another pack knows that.
func (c *listChecker) params(prefix string, text json.RawMessage) {
	var params map[string]json.RawMessage
	_ = json.Unmarshal(text, &params) // the pack reports a wrong type
	for _, name := range slices.Sorted(maps.Keys(params)) {
		var texts []string
		if json.Unmarshal(params[name], &texts) != nil {
			continue
		}
		check := checkName
		switch name[strings.LastIndex(name, "_")+1:] {
		case "paths":
			check = checkPath
		case "tools":
			check = checkTool
		case "hosts":
			check = checkHost
		case "branches", "kinds", "functions":
			check = checkWord
		}
		c.list(prefix+name, texts, check)
	}
}
