package config

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"

	"github.com/shaperd/shaperd/internal/match"
	"github.com/shaperd/shaperd/internal/textfile"
)

// DefaultFile is read, if it exists, by a gateway that names no file.
const DefaultFile = "/etc/shaperd/shaperd.yaml"

const (
	maxFileSize = 256e3
	maxNesting  = 8
)

// ReadFile returns the values in a YAML file whose keys are the flags' names.
func ReadFile(path string) ([]Value, error) {
	text, err := textfile.Read(path, maxFileSize)
	if unreadable := (*fs.PathError)(nil); errors.As(err, &unreadable) {
		return nil, Errorf("read the configuration %q: %w; name a readable file with --config", path, unreadable.Err)
	}
	if err != nil {
		return nil, Error{err}
	}
	return parseFile(path, text)
}

func parseFile(path, text string) ([]Value, error) {
	d := document{path: path}
	root, err := d.parse(text)
	if err != nil || root == nil {
		return nil, err
	}
	entries, err := d.entries(root)
	if err != nil {
		return nil, err
	}
	var values []Value
	for _, e := range entries {
		read := d.value
		if e.name == rulesKey {
			read = d.rules
		}
		v, err := read(e.name, e.node)
		if err != nil {
			return nil, err
		}
		values = append(values, v)
	}
	return values, nil
}

// A document reads the nodes of one file, and says where a mistake is.
type document struct {
	path string
}

func (d document) at(t *token.Token) string { return fmt.Sprintf("%s:%d", d.path, t.Position.Line) }

// parse returns the file's top node, or nil if it has none.
func (d document) parse(text string) (ast.Node, error) {
	tokens := lexer.Tokenize(text)
	if deep := tooDeep(tokens); deep != nil {
		return nil, Errorf("%s: nested more than %d deep; write one setting to a line", d.at(deep), maxNesting)
	}
	file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if syntax := yaml.Error(nil); errors.As(err, &syntax) && syntax.GetToken() != nil {
		return nil, Errorf("%s: %s; write lines such as \"rate: 100mbit\"", d.at(syntax.GetToken()), syntax.GetMessage())
	}
	if err != nil {
		return nil, Errorf("%s: %w", d.path, err)
	}
	var root ast.Node
	for _, doc := range file.Docs {
		switch {
		case doc.Body == nil, doc.Body.Type() == ast.DirectiveType:
		case root != nil:
			return nil, Errorf("%s: a second document; remove the --- before it", d.at(doc.Body.GetToken()))
		default:
			root = doc.Body
		}
	}
	return root, nil
}

// tooDeep returns the first token at which brackets, or the dashes of one line,
// nest beyond the limit. Nesting by indentation is bounded by the file's size.
func tooDeep(tokens token.Tokens) *token.Token {
	brackets, dashes := 0, 0
	for _, t := range tokens {
		if dashes++; t.Type != token.SequenceEntryType {
			dashes = 0
		}
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			brackets++
		case token.SequenceEndType, token.MappingEndType:
			brackets--
		}
		if brackets+dashes > maxNesting {
			return t
		}
	}
	return nil
}

type entry struct {
	name string
	node ast.Node
}

// entries returns the keys of a mapping, spelt as flags are, with their values.
func (d document) entries(node ast.Node) (entries []entry, err error) {
	mapping, ok := node.(*ast.MappingNode)
	if !ok {
		return nil, Errorf("%s: not a setting; write a name, a colon, a space and a value", d.at(node.GetToken()))
	}
	seen := map[string]bool{}
	for _, pair := range mapping.Values {
		key := pair.Key.GetToken()
		name := strings.ReplaceAll(strings.ToLower(strings.TrimSpace(key.Value)), "_", "-")
		if seen[name] {
			return nil, Errorf("%s: %q is given twice; keep one", d.at(key), name)
		}
		seen[name] = true
		entries = append(entries, entry{name, pair.Value})
	}
	return entries, nil
}

// value returns a single value as it was written, so that YAML's own idea of
// numbers and booleans plays no part.
func (d document) value(name string, node ast.Node) (Value, error) {
	origin := d.at(node.GetToken())
	switch node.(type) {
	case *ast.StringNode, *ast.IntegerNode, *ast.FloatNode, *ast.BoolNode:
		return Value{Name: name, Text: node.GetToken().Value, Origin: origin}, nil
	}
	if strings.Contains(name, "=") {
		return Value{}, Errorf("%s: %q is cut off by a comma; between braces, put quotes round a value that has commas", origin, name)
	}
	return Value{}, Errorf("%s: %q needs one plain value; write it after the colon", origin, name)
}

// rules reads a list of mappings. A condition with a list of values appears once for each.
func (d document) rules(name string, node ast.Node) (Value, error) {
	all := Value{Name: name, Origin: d.at(node.GetToken())}
	list, ok := node.(*ast.SequenceNode)
	if node.Type() == ast.NullType { // every rule is commented out
		return all, nil
	}
	if !ok {
		return all, Errorf("%s: rules is a list; start each rule with a dash, as in \"- port: 22\"", all.Origin)
	}
	for _, item := range list.Values {
		entries, err := d.entries(item)
		if err != nil {
			return all, err
		}
		var rule []Value
		for _, e := range entries {
			nodes := []ast.Node{e.node}
			if several, ok := e.node.(*ast.SequenceNode); ok && len(several.Values) > 0 && slices.Contains(match.Conditions, e.name) {
				nodes = several.Values
			}
			for _, n := range nodes {
				v, err := d.value(e.name, n)
				if err != nil {
					return all, err
				}
				rule = append(rule, v)
			}
		}
		if rule == nil {
			return all, Errorf("%s: an empty rule; remove it", d.at(item.GetToken()))
		}
		all.Rules = append(all.Rules, rule)
	}
	return all, nil
}
