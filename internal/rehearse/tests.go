package rehearse

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/rego"
)

// Tests runs tables of calls and the Rego tests of packs. Given neither, it runs those of the policy's packs.
func (s *Stage) Tests(ctx context.Context, args []string) (results []Result, err error) {
	var packs []config.Pack
	for _, arg := range args {
		if ext := strings.ToLower(filepath.Ext(arg)); ext != ".yaml" && ext != ".yml" && ext != ".json" {
			packs = append(packs, config.Pack{Use: arg})
			continue
		}
		table, err := s.Table(ctx, arg)
		if err != nil {
			return nil, err
		}
		results = append(results, table...)
	}
	sources, err := config.Sources(packs, func(path string) string { return path })
	if len(args) == 0 {
		var p enforce.Policy
		p, err = s.Policy("", "")
		sources = p.Packs
		for _, l := range p.Layers {
			for _, pack := range l.Policy.Packs {
				if !slices.ContainsFunc(sources, func(have rego.Source) bool { return have.Ref == pack.Ref }) {
					sources = append(sources, pack)
				}
			}
		}
	}
	if err != nil {
		return nil, err
	}
	for _, source := range sources {
		tests, err := Test(ctx, source)
		if err != nil {
			return nil, err
		}
		for _, test := range tests {
			results = append(results, Result(test))
		}
	}
	if len(results) == 0 {
		return nil, errors.New("there is no test to run; give a table of calls, or put test_ rules in a pack's NAME_test.rego")
	}
	return results, nil
}
