package yamlfile

import "github.com/goccy/go-yaml/ast"

func asTyped(key string) string { return key }

// merged returns a mapping's pairs with those that "<<" brings in. Its own keys
// win wherever they stand, and then the earlier of the merged. Keys are one if same makes them so.
func (d *decoder) merged(n *ast.MappingNode, same func(string) string) (pairs []*ast.MappingValueNode, err error) {
	var sources []ast.Node
	for _, pair := range n.Values {
		if list, ok := pair.Value.(*ast.SequenceNode); !pair.Key.IsMergeKey() {
			pairs = append(pairs, pair)
		} else if ok {
			sources = append(sources, list.Values...)
		} else {
			sources = append(sources, pair.Value)
		}
	}
	if len(sources) == 0 {
		return pairs, nil
	}
	d.depth++
	defer func() { d.depth-- }()
	have := map[string]bool{}
	isNew := func(pair *ast.MappingValueNode) bool {
		d.nodes++
		name, _ := scalar(pair.Key)
		defer func() { have[same(name)] = true }()
		return !have[same(name)]
	}
	for _, pair := range pairs {
		isNew(pair)
	}
	for _, source := range sources {
		target, err := d.resolve(source)
		if err != nil {
			return nil, err
		}
		mapping, ok := target.(*ast.MappingNode)
		if !ok {
			return nil, d.fail(source, "<< takes keys with values, as in `<<: *defaults`")
		}
		more, err := d.merged(mapping, same)
		if err != nil {
			return nil, err
		}
		for _, pair := range more {
			if isNew(pair) {
				pairs = append(pairs, pair)
			}
		}
	}
	return pairs, nil
}
