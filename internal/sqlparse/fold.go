package sqlparse

import (
	"slices"
	"strconv"
	"strings"

	"github.com/alecthomas/participle/v2/lexer"
)

// The methods of this file fold the grammar's structs into nodes.

func (s *statement) fold(sql string) *Query {
	q := &Query{
		Explain: s.Explain, Distinct: s.Distinct, Table: unquote(s.Table), GroupBy: foldAll(s.GroupBy),
		Where: s.Where.fold(), Having: s.Having.fold(), Limit: s.Limit.fold(), Offset: s.Offset.fold(),
	}
	for _, item := range s.Items {
		q.Items = append(q.Items, item.fold(sql))
	}
	for _, o := range s.OrderBy {
		q.OrderBy = append(q.OrderBy, Order{o.Value.fold(), o.Descending, o.NullsFirst})
	}
	return q
}

func (i *item) fold(sql string) Item {
	if i.Star {
		return Item{Node: newNode(Star, "*", position(i.Pos))}
	}
	last := i.Value.Tokens[len(i.Value.Tokens)-1]
	end := last.Pos.Offset + len(last.Value)
	if last.Type == tokenTypes["Parameter"] {
		end = last.Pos.Offset + len("?")
	}
	folded := Item{Node: i.Value.fold(), Source: sql[i.Pos.Offset:end]}
	if i.Alias != "" {
		folded.Alias = unquote(i.Alias)
	}
	return folded
}

func foldAll[T any, P interface {
	*T
	fold() *Node
}](list []T) []*Node {
	var nodes []*Node
	for i := range list {
		nodes = append(nodes, P(&list[i]).fold())
	}
	return nodes
}

func operator(name string, at lexer.Position, args ...*Node) *Node {
	return newNode(Operator, name, position(at), args...)
}

func negateIf(negate bool, n *Node) *Node {
	if negate {
		return newNode(Operator, "NOT", n.At, n)
	}
	return n
}

func join(name string, terms []*Node) *Node {
	if len(terms) == 1 {
		return terms[0]
	}
	return newNode(Operator, name, terms[0].At, terms...)
}

func (d *disjunction) fold() *Node {
	if d == nil {
		return nil
	}
	return join("OR", foldAll(d.Terms))
}

func (c *conjunction) fold() *Node { return join("AND", foldAll(c.Terms)) }

func (n *negation) fold() *Node {
	node := n.Value.fold()
	for _, test := range n.Tests {
		node = negateIf(test.Not, operator("IS NULL", test.Pos, node))
	}
	for range n.Nots {
		node = operator("NOT", n.Pos, node)
	}
	return node
}

var spellings = strings.NewReplacer("!=", "<>", "==", "=")

func (c *comparison) fold() *Node {
	if c.Right == nil {
		return c.Left.fold()
	}
	return operator(spellings.Replace(c.Op.Value), c.Op.Pos, c.Left.fold(), c.Right.fold())
}

func (m *match) fold() *Node {
	subject, p := m.Value.fold(), m.Pattern
	if p == nil {
		return subject
	}
	name, args := "IN", foldAll(p.In)
	if p.Between != nil {
		name, args = "BETWEEN", foldAll(p.Between)
	} else if p.Like != nil {
		name, args = "LIKE", foldAll(p.Like)
	}
	return negateIf(p.Not, operator(name, p.Pos, slices.Insert(args, 0, subject)...))
}

func (s *sum) fold() *Node {
	node := s.First.fold()
	for _, next := range s.Rest {
		node = operator(next.Op.Value, next.Op.Pos, node, next.Value.fold())
	}
	return node
}

func (p *product) fold() *Node {
	node := p.First.fold()
	for _, next := range p.Rest {
		node = operator(next.Op.Value, next.Op.Pos, node, next.Value.fold())
	}
	return node
}

func (s *signed) fold() *Node {
	node := s.Value.fold()
	for _, sign := range slices.Backward(s.Signs) {
		// The least int64 exists only as a literal with its sign.
		if sign == "-" && node.Kind == Number && node.Text[0] != '-' {
			node = newNode(Number, sign+node.Text, position(s.Pos))
		} else {
			node = operator(sign, s.Pos, node)
		}
	}
	return node
}

func (o *operand) fold() *Node {
	at := position(o.Pos)
	switch {
	case o.Number != "":
		return newNode(Number, o.Number, at)
	case o.String != "":
		return newNode(String, unquote(o.String), at)
	case o.Quoted != "":
		return newNode(Name, unquote(o.Quoted), at)
	case o.Word != "":
		return newNode(Word, o.Word, at)
	case o.Parameter != "":
		node := newNode(Parameter, "?", at)
		node.Index, _ = strconv.Atoi(o.Parameter[1:]) // The tokenizer wrote it.
		return node
	case o.Named != nil:
		return o.Named.fold(at)
	case o.Case != nil:
		return o.Case.fold(at)
	case o.Cast != nil:
		return o.Cast.fold(at)
	default:
		return o.Inner.fold()
	}
}

func (n *named) fold(at Position) *Node {
	switch {
	case n.Literal != "":
		return newNode(Cast, strings.ToLower(n.Name), at, newNode(String, unquote(n.Literal), at))
	case !n.Call:
		return newNode(Name, n.Name, at)
	}
	args := foldAll(n.Args)
	if n.Star {
		args = []*Node{newNode(Star, "*", at)}
	}
	call := newNode(Function, strings.ToLower(n.Name), at, args...)
	call.Distinct = n.Distinct
	return call
}

func (c *choice) fold(at Position) *Node {
	var args []*Node
	subject := c.Subject.fold()
	for _, b := range c.Branches {
		condition := b.When.fold()
		if subject != nil {
			condition = newNode(Operator, "=", condition.At, subject, condition)
		}
		args = append(args, condition, b.Then.fold())
	}
	otherwise := c.Else.fold()
	if otherwise == nil {
		otherwise = newNode(Word, "NULL", at)
	}
	return newNode(Operator, "CASE", at, append(args, otherwise)...)
}

func (c *cast) fold(at Position) *Node {
	args := []*Node{c.Value.fold()}
	for _, size := range c.Sizes {
		args = append(args, newNode(Number, size, at))
	}
	return newNode(Cast, strings.ToLower(strings.Join(c.Type, " ")), at, args...)
}
