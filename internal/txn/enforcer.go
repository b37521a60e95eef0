package txn

import (
	"bytes"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// mostCascadedUpdates bounds a chain of cascaded updates. Keys that refer to each other could swap their values for ever.
const mostCascadedUpdates = 10_000

// enforcer has what foreign keys still require of a statement. Once the statement has written its rows, the enforcer runs the actions, then
// those that follow from them, and last the checks. Rows may therefore come in any order, and keys may be swapped.
type enforcer struct {
	// Each pair of an action is the prefix of some children, and their parent's new row or nil. Each pair of a check is that prefix, and
	// the key that a parent must have if there are such children.
	actions, checks []*task
	// open has the tasks to which the current step adds.
	open map[taskKind]*task
	// updates is the length of the chain of cascaded updates that has led to the current step.
	updates int
}

type taskKind struct {
	link *link
	rule schema.Rule
	// referenced says that the task comes from writes of the parent.
	referenced bool
}

type task struct {
	taskKind
	pairs
	updates int
}

func (s *statement) addTask(kind taskKind, prefix, other []byte) error {
	e := &s.enforcer
	t := e.open[kind]
	if t == nil {
		if t = (&task{taskKind: kind, updates: e.updates}); kind.rule == schema.NoAction {
			e.checks = append(e.checks, t)
		} else {
			e.actions = append(e.actions, t)
		}
		if e.open == nil {
			e.open = map[taskKind]*task{}
		}
		e.open[kind] = t
	}
	return t.add(s, prefix, other)
}

// note records what the foreign keys of a table require of a change.
func (s *statement) note(table *layout.Definition, c rowChange) error {
	all, err := s.tx.reader.linksOf(table)
	if err != nil {
		return err
	}
	if err := all.refuseDangling(table, c); err != nil {
		return err
	}
	for _, l := range all.parents {
		if k := l.newParent(c); k != nil {
			if err := s.addTask(taskKind{link: l}, l.Child.Prefix(&l.Child, c.new), k); err != nil {
				return err
			}
		}
	}
	for _, l := range all.children {
		if err := s.noteParent(l, c); err != nil {
			return err
		}
	}
	return nil
}

func (s *statement) noteParent(l *link, c rowChange) error {
	k := l.removedParent(c)
	if k == nil {
		return nil
	}
	s.tx.reader.removals.add(lock.KeySpan(l.parents.ID|removalsBit, k))
	kind, other := taskKind{l, l.OnUpdate, true}, []byte(nil)
	if c.new == nil {
		kind.rule = l.OnDelete
	}
	switch {
	case kind.rule == schema.NoAction:
		other = k
	case l.Validator != 0:
		// A key that may yet be dropped changes no rows.
		kind.rule = schema.Restrict
	case kind.rule == schema.Cascade:
		other = c.new
	}
	return s.addTask(kind, l.Child.Prefix(&l.Parent, c.old), other)
}

func (all *links) refuseDangling(table *layout.Definition, c rowChange) error {
	for _, k := range all.dangling {
		if c.new == nil {
			break
		}
		values := valuesOf(table, k, c.new)
		if !slices.ContainsFunc(values, value.Value.IsNull) && (c.old == nil || !slices.EqualFunc(values, valuesOf(table, k, c.old), identical)) {
			return violation(table, k, c.new, false)
		}
	}
	return nil
}

func identical(a, b value.Value) bool {
	return a.IsNull() == b.IsNull() && (a.IsNull() || value.Compare(a, b) == 0)
}

// newParent returns the key of the parent that a change of a child starts to refer to, or nil.
func (l *link) newParent(c rowChange) []byte {
	if k := l.ParentKey(&l.Child, c.new); !bytes.Equal(k, l.ParentKey(&l.Child, c.old)) {
		return k
	}
	return nil
}

// removedParent returns the key that a change of a parent takes from its children, or nil. A cascade also follows the carried columns.
func (l *link) removedParent(c rowChange) []byte {
	k := l.ParentKey(&l.Parent, c.old)
	differs := func(position int) bool {
		return !identical(l.Parent.Value(c.old, position), l.Parent.Value(c.new, position))
	}
	if k == nil || !bytes.Equal(k, l.ParentKey(&l.Parent, c.new)) ||
		l.OnUpdate == schema.Cascade && slices.ContainsFunc(l.Parent.Paired[len(l.Compared()):], differs) {
		return k
	}
	return nil
}
