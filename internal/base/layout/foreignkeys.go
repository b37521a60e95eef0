package layout

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

// amendLinked is amend for a change of tables. It refuses one that breaks a foreign key, and keeps the Referrers of all tables up to date.
// That gives a parent a new generation, so a write that did not know of a new key can't commit. With unchecked, a parent may be missing.
func (l *Layout) amendLinked(unchecked bool, change func(draft)) (*Layout, error) {
	next := l.amend(change)
	referrers := map[schema.TableID][]schema.Referrer{}
	for _, child := range next.children() {
		for i, k := range child.Definition().ForeignKeys {
			if err := next.checkForeignKey(child, i); err != nil && !l.excuses(err, unchecked, child, k.Name) {
				return nil, l.brokenError(child, k.Name, err)
			}
			if parent, err := next.Named(k.Parent); err == nil {
				referrers[parent.ID] = append(referrers[parent.ID], schema.Referrer{Child: child.ID, Key: k.Name})
			}
		}
	}
	var d draft
	for _, t := range next.tables {
		if t.Listed() && !slices.Equal(t.Definition().Referrers, referrers[t.ID]) {
			if d.Head == nil {
				d = draft{&next.Head, maps.Clone(next.tables)}
			}
			d.revise(l, t.ID, func(s *schema.Table) { s.Referrers = referrers[t.ID] })
		}
	}
	if d.Head == nil {
		return next, nil
	}
	return build(*d.Head, d.tables), nil
}

// children returns the listed tables that have foreign keys, in order.
func (l *Layout) children() (children []*Table) {
	for _, t := range l.tables {
		if t.Listed() && len(t.Definition().ForeignKeys) > 0 {
			children = append(children, t)
		}
	}
	slices.SortFunc(children, func(a, b *Table) int { return cmp.Compare(a.ID, b.ID) })
	return children
}

// revise changes a table's schema, within the generation that the draft has added to base, or else in a new one.
func (d draft) revise(base *Layout, id schema.TableID, change func(*schema.Table)) {
	t := d.tables[id]
	next := t.Definition().Clone()
	change(next)
	if old := base.tables[id]; old != nil && old.Definition().Generation == next.Generation {
		next.Generation++
		d.redefine(t, generation{next, t.Definition().Since})
		return
	}
	generations := t.generations()
	generations[len(generations)-1].Schema = next
	d.tables[id] = t.withGenerations(generations)
}

// checkForeignKey returns why key i of a table can't be enforced, if it can't.
func (l *Layout) checkForeignKey(child *Table, i int) error {
	k := &child.Definition().ForeignKeys[i]
	if _, missing := l.Usable(child.Definition(), mvcc.Latest).MissingIndex(k); missing {
		return errNoChildIndex
	}
	parent, err := l.Named(k.Parent)
	if err != nil {
		return err
	}
	link, err := NewLink(child.Definition(), k, parent.Definition())
	if err == nil && link.Parent.Index != nil && !l.IndexReady(link.Parent.Index.Table, mvcc.Latest) {
		return fmt.Errorf("index %q of table %q is not complete yet", link.Parent.Index.Name, link.Parent.Name)
	}
	return err
}

// earlier returns what l has in place of a foreign key of a later revision. The position is -1 if the key is new.
func (l *Layout) earlier(child *Table, name string) (*Table, int) {
	old := cmp.Or(l.predecessor(child.ID), l.tables[child.ID])
	if old == nil {
		return nil, -1
	}
	return old, old.Definition().FindForeignKey(name)
}

// excuses reports whether a key of the next revision may have a fault: it lacks a parent that fits, and did so before or is unchecked.
func (l *Layout) excuses(fault error, unchecked bool, child *Table, name string) bool {
	old, i := l.earlier(child, name)
	return unchecked && errors.Is(fault, errs.ErrNoTable) || i >= 0 && !errors.Is(fault, errNoChildIndex) && l.checkForeignKey(old, i) != nil
}

func (l *Layout) brokenError(child *Table, name string, fault error) error {
	old, i := l.earlier(child, name)
	if i < 0 {
		return fmt.Errorf("table %q, foreign key %q: %w", child.Name, name, fault)
	}
	why := fault.Error()
	if errors.Is(fault, errs.ErrNoTable) {
		why = fmt.Sprintf("it refers to table %q", old.Definition().ForeignKeys[i].Parent)
	}
	return fmt.Errorf("%w: the change would break %q of table %q, so drop that first: %s", errs.ErrForeignKey, name, child.Name, why)
}

// withParentColumns gives the keys of a new schema that name no columns of their parents those of the parents' keys.
func (l *Layout) withParentColumns(s *schema.Table) error {
	for i := range s.ForeignKeys {
		k, parent := &s.ForeignKeys[i], s
		if len(k.ParentColumns) > 0 {
			continue
		}
		if !strings.EqualFold(k.Parent, s.Name) {
			t, err := l.Named(k.Parent)
			if err != nil {
				return fmt.Errorf("table %q, foreign key %q: %w", s.Name, k.Name, err)
			}
			parent = t.Definition().Table
		}
		if parent.HiddenKey {
			return fmt.Errorf("table %q, foreign key %q: table %q has no key to refer to", s.Name, k.Name, parent.Name)
		}
		k.ParentColumns = parent.ColumnNames(parent.KeyColumns())
	}
	return nil
}

// followRename makes the keys that refer to a table of base follow a change of its name, or of a column's.
func (d draft) followRename(base *Layout, parent *Definition, c schema.Change) {
	if c.Action != schema.RenameTable && c.Action != schema.RenameColumn {
		return
	}
	for _, r := range parent.Referrers {
		if child := d.tables[r.Child]; child == nil || child.Definition().FindForeignKey(r.Key) < 0 {
			continue
		}
		d.revise(base, r.Child, func(s *schema.Table) {
			k := &s.ForeignKeys[s.FindForeignKey(r.Key)]
			if k.ParentColumns = slices.Clone(k.ParentColumns); c.Action == schema.RenameTable {
				k.Parent = c.NewName
				return
			}
			for i, name := range k.ParentColumns {
				if parent.Find(name) == parent.Find(c.Name) {
					k.ParentColumns[i] = c.NewName
				}
			}
		})
	}
}

// Validated ends the validation of a foreign key that a node has added: it keeps the key if it is valid, and otherwise drops it.
func (l *Layout) Validated(id schema.TableID, name string, validator NodeID, valid bool) (*Layout, error) {
	t, i := l.tables[id], -1
	if t != nil {
		i = t.Definition().FindForeignKey(name)
	}
	if i < 0 || t.Definition().ForeignKeys[i].Validator != uint64(validator) {
		return nil, fmt.Errorf("foreign key %q: %w", name, ErrAbandoned)
	}
	return l.amendLinked(false, func(d draft) {
		d.revise(l, id, func(s *schema.Table) {
			if s.ForeignKeys[i].Validator = 0; !valid {
				s.ForeignKeys = slices.Delete(s.ForeignKeys, i, i+1)
			}
		})
	})
}

func unvalidated(k schema.ForeignKey) bool { return k.Validator != 0 }
