package yamlfile

import (
	"encoding/json"
	"strconv"

	"github.com/goccy/go-yaml/ast"
)

// appendJSON keeps the digits of a number as they were typed.
func (d *decoder) appendJSON(out []byte, n ast.Node, key string) ([]byte, error) {
	n, err := d.resolve(n)
	if err != nil {
		return nil, err
	}
	d.depth++
	defer func() { d.depth-- }()
	quote := func(out []byte, n ast.Node) []byte {
		text, _ := scalar(n)
		quoted, _ := json.Marshal(text) // a string always encodes
		return append(out, quoted...)
	}
	switch n := n.(type) {
	case nil, *ast.NullNode:
		return append(out, "null"...), nil
	case *ast.BoolNode:
		return strconv.AppendBool(out, n.Value), nil
	case *ast.IntegerNode, *ast.FloatNode:
		if text, _ := scalar(n); json.Valid([]byte(text)) {
			return append(out, text...), nil
		}
	case *ast.SequenceNode:
		out = append(out, '[')
		for i := 0; i < len(n.Values) && err == nil; i++ {
			at := join(key, strconv.Itoa(i))
			d.lines[at], d.quoted[at] = n.Values[i].GetToken().Position.Line, isQuoted(n.Values[i])
			out, err = d.appendJSON(comma(out, i), n.Values[i], at)
		}
		return append(out, ']'), err
	case *ast.MappingNode:
		if _, isText := rejoin(n); isText {
			break
		}
		pairs, err := d.merged(n, asTyped)
		out = append(out, '{')
		for i := 0; i < len(pairs) && err == nil; i++ {
			name, _ := scalar(pairs[i].Key)
			out, err = d.appendJSON(append(quote(comma(out, i), pairs[i].Key), ':'), pairs[i].Value, join(key, name))
		}
		return append(out, '}'), err
	}
	return quote(out, n), nil
}

func comma(out []byte, index int) []byte {
	if index > 0 {
		return append(out, ',')
	}
	return out
}
