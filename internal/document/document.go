// Package document reads a YAML file into a tree of plain texts, each of which knows
// its line. YAML's own idea of numbers and booleans plays no part.
package document

import (
	"errors"
	"fmt"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"
)

// The limits of a file.
const (
	MaxSize    = 256e3
	MaxNesting = 8
)

// A Kind is a shape of node.
type Kind uint8

// The kinds of node.
const (
	Empty Kind = iota
	Text
	List
	Mapping
)

// A Node is a value in a file.
type Node struct {
	Kind Kind
	// Origin is "FILE:LINE".
	Origin string
	// Name is the key that the node, or the list that holds it, stands under. It is
	// spelt as flags are.
	Name string
	Text string
	// Items are the entries of a list or a mapping.
	Items []*Node
}

// Parse returns the top node of a file's text.
func Parse(path, text string) (*Node, error) {
	r := reader{path}
	tokens := lexer.Tokenize(text)
	if deep := tooDeep(tokens); deep != nil {
		return nil, r.nestingError(deep)
	}
	file, err := parser.Parse(tokens, 0, parser.AllowDuplicateMapKey())
	if syntax := yaml.Error(nil); errors.As(err, &syntax) && syntax.GetToken() != nil {
		return nil, fmt.Errorf("%s: %s; %s", r.at(syntax.GetToken()), syntax.GetMessage(), cure(text, syntax.GetToken().Position.Line))
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	var root ast.Node
	for _, doc := range file.Docs {
		switch {
		case doc.Body == nil, doc.Body.Type() == ast.DirectiveType:
		case root != nil:
			return nil, fmt.Errorf("%s: a second document; remove the --- before it", r.at(doc.Body.GetToken()))
		default:
			root = doc.Body
		}
	}
	if root == nil {
		return &Node{Origin: path + ":1"}, nil
	}
	return r.convert("", root, 0)
}

// cure guesses at what is wrong with a line, counted from 1, that is not YAML.
func cure(text string, number int) string {
	lines := strings.Split(text, "\n")
	switch line := lines[min(max(number, 1), len(lines))-1]; {
	case strings.ContainsAny(line, "\t\u00a0"):
		return "replace the tab or no-break space in this line by plain spaces"
	case strings.Contains(line, "${"):
		return "between braces or brackets, put quotes round a value that has ${name}"
	}
	return `write lines such as "rate: 100mbit"`
}

// tooDeep returns the first token at which brackets, or the dashes of one line, nest
// beyond the limit. The parser would take long over those. Nesting by indentation is
// bounded by the file's size.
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
		if brackets+dashes > MaxNesting {
			return t
		}
	}
	return nil
}

type reader struct{ path string }

func (r reader) at(t *token.Token) string { return fmt.Sprintf("%s:%d", r.path, t.Position.Line) }

func (r reader) nestingError(t *token.Token) error {
	return fmt.Errorf("%s: nested more than %d deep; write one setting to a line", r.at(t), MaxNesting)
}

func (r reader) convert(name string, from ast.Node, depth int) (*Node, error) {
	if depth > MaxNesting {
		return nil, r.nestingError(from.GetToken())
	}
	n := &Node{Name: name, Origin: r.at(from.GetToken())}
	switch from := from.(type) {
	case *ast.NullNode:
	case *ast.StringNode, *ast.IntegerNode, *ast.FloatNode, *ast.BoolNode, *ast.InfinityNode, *ast.NanNode:
		n.Kind, n.Text = Text, from.GetToken().Value
	case *ast.LiteralNode:
		n.Kind, n.Text = Text, strings.TrimSpace(from.Value.Value)
	case *ast.SequenceNode:
		n.Kind = List
		for _, value := range from.Values {
			item, err := r.convert(name, value, depth+1)
			if err != nil {
				return nil, err
			}
			n.Items = append(n.Items, item)
		}
	case *ast.MappingNode:
		return n, r.fill(n, from, depth)
	default:
		return nil, fmt.Errorf("%s: anchors, aliases and tags are not read; write the value out, in quotes if &, * or ! starts it", n.Origin)
	}
	return n, nil
}

func (r reader) fill(n *Node, from *ast.MappingNode, depth int) error {
	n.Kind = Mapping
	seen := map[string]bool{}
	for _, pair := range from.Values {
		key := pair.Key.GetToken()
		name := Spell(key.Value)
		if seen[name] {
			return fmt.Errorf("%s: %.80q is given twice; keep one", r.at(key), name)
		}
		seen[name] = true
		item, err := r.convert(name, pair.Value, depth+1)
		if err != nil {
			return err
		}
		if item.Kind == Empty { // it has no place of its own
			item.Origin = r.at(key)
		}
		n.Items = append(n.Items, item)
	}
	return nil
}

// Spell writes a key as flags are written.
func Spell(key string) string {
	return strings.ReplaceAll(strings.ToLower(strings.TrimSpace(key)), "_", "-")
}

// Entries returns the items of a mapping.
func (n *Node) Entries() ([]*Node, error) {
	if n.Kind != Mapping && n.Kind != Empty {
		return nil, fmt.Errorf("%s: not a setting; write a name, a colon, a space and a value", n.Origin)
	}
	return n.Items, nil
}

// Plain returns the text of a single value.
func (n *Node) Plain() (string, error) {
	switch {
	case n.Kind == Text:
		return n.Text, nil
	case strings.Contains(n.Name, "="):
		return "", fmt.Errorf("%s: %.80q is cut off by a comma; between braces, put quotes round a value that has commas", n.Origin, n.Name)
	}
	return "", fmt.Errorf("%s: %.80q needs one plain value; write it after the colon", n.Origin, n.Name)
}
