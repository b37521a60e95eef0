package binder

import (
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/query/plan"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// grouping is the aggregation of a block.
type grouping struct {
	plan.Aggregate
	// keyByText and callByText find the position of a key, and the column of a call.
	keyByText  map[string]int
	callByText map[string]plan.ColumnID
	// sets lists the positions of the keys in each grouping set. It is nil for a plain GROUP BY.
	sets [][]int
	// flags has the calls of grouping().
	flags []groupingFlag
}

// groupingFlag is a column with a bit for each of some keys, which is set where the row's grouping set lacks that key.
type groupingFlag struct {
	id   plan.ColumnID
	keys []int
}

func (k *block) groupBy(s *sqlparse.Select) error {
	g := &grouping{keyByText: map[string]int{}, callByText: map[string]plan.ColumnID{}}
	if s.GroupByAll {
		if all := k.namedAll(s.Items[0].At); all != nil {
			s = &sqlparse.Select{GroupBy: []*sqlparse.Node{all}}
		}
	}
	m, positions := mode{aliases: len(k.items), clause: "GROUP BY"}, make([]int, len(s.GroupBy))
	k.groups, k.notPlain = g, map[*sqlparse.Node]bool{}
	for i := 0; i < len(k.items) && s.GroupByAll; i++ {
		if entry := k.items[i]; !k.needsGroups(entry.Node, i) {
			key, err := k.item(i, m)
			if err != nil {
				return err
			}
			if _, constant := key.Constant(); !constant {
				g.addKey(k.columns, key, false)
			}
		}
	}
	for i, n := range s.GroupBy {
		var key *plan.Scalar
		position, err := k.position(n)
		if err == nil && position >= 0 {
			key, err = k.item(position, m)
		} else if err == nil {
			key, err = k.bindRoot(n, m)
		}
		if err != nil {
			return err
		}
		positions[i] = g.addKey(k.columns, plan.Typed(key), s.GroupingSets != nil || !k.ownsAll(key))
	}
	for _, set := range s.GroupingSets {
		keys := make([]int, len(set))
		for i, entry := range set {
			keys[i] = positions[entry]
		}
		g.sets = append(g.sets, keys)
	}
	return nil
}

// needsGroups reports whether the item at a position has an aggregate or a window function, itself or through an alias.
func (k *block) needsGroups(n *sqlparse.Node, position int) bool {
	return contains(n, func(n *sqlparse.Node) bool {
		if n.Kind != sqlparse.Name {
			return isAggregate(n) || isWindow(n)
		}
		c, _ := k.column(n)
		i := k.alias(n, mode{aliases: position})
		return c == nil && i >= 0 && k.needsGroups(k.items[i].Node, i)
	})
}

// ownsAll reports whether every column that s reads is one of FROM.
func (k *block) ownsAll(s *plan.Scalar) bool {
	id, isColumn := s.Column()
	return isColumn && slices.ContainsFunc(k.from.tables, func(t scopeTable) bool {
		return slices.ContainsFunc(t.columns, func(c column) bool { return c.id == id })
	})
}

// addKey returns the position of a key. A key that is a column keeps its id, unless fresh is set.
func (g *grouping) addKey(columns *plan.Columns, s *plan.Scalar, fresh bool) int {
	// The select list finds a key by its text, which must show the parameters.
	s = s.Fix()
	position, repeated := g.keyByText[s.String()]
	if repeated {
		return position
	}
	id, isColumn := s.Column()
	key := plan.Assignment{ID: id, Value: s}
	if fresh || !isColumn {
		key = columns.Compute(s)
	}
	g.keyByText[s.String()], g.Keys = len(g.Keys), append(g.Keys, key)
	return len(g.Keys) - 1
}

// asGroupKey returns the expression for a node that has one value in each group without an aggregate, and otherwise nil.
func (k *block) asGroupKey(n *sqlparse.Node, m mode) *plan.Scalar {
	s, err := k.bind(n, mode{aliases: m.aliases, probe: true})
	if err != nil {
		return nil // The node holds an aggregate, or has an error that binding its parts will report.
	}
	return k.groupKey(s)
}

// groupKey returns the column of the key that is the expression s, s itself if it is a constant, and otherwise nil.
func (k *block) groupKey(s *plan.Scalar) *plan.Scalar {
	s = s.Fix()
	if _, constant := s.Constant(); constant {
		return s
	}
	if i, ok := k.groups.keyByText[s.String()]; ok {
		return k.columns.Ref(k.groups.Keys[i].ID)
	}
	return nil
}

// groupingCall binds grouping(key, ...).
func (k *block) groupingCall(n *sqlparse.Node, m mode) (*plan.Scalar, error) {
	const mostKeys = 63
	if len(n.Args) == 0 || len(n.Args) > mostKeys {
		return nil, n.At.Errorf("%s takes from 1 to %d keys of GROUP BY", n.Text, mostKeys)
	}
	var flag groupingFlag
	texts := make([]string, len(n.Args))
	for i, arg := range n.Args {
		s, err := k.bind(arg, mode{aliases: m.aliases, clause: n.Text})
		if err != nil {
			return nil, err
		}
		s = s.Fix()
		position, ok := k.groups.keyByText[s.String()]
		if !ok {
			return nil, arg.At.Errorf("%s takes keys of GROUP BY, and %.60s is none", n.Text, s)
		}
		flag.keys, texts[i] = append(flag.keys, position), s.String()
	}
	text := "grouping(" + strings.Join(texts, ", ") + ")"
	if _, repeated := k.groups.callByText[text]; !repeated {
		flag.id = k.columns.Add(text, value.Type{Kind: value.Int64})
		k.groups.callByText[text], k.groups.flags = flag.id, append(k.groups.flags, flag)
	}
	return k.columns.Ref(k.groups.callByText[text]), nil
}
