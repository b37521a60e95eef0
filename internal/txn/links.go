package txn

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// A new child and the removal of its parent can't both commit, because each reads what the other writes, and these reads are validated at
// every isolation level. The removal reads the range of the parent's children. The child does not read the parent's key, which every update
// writes, but its twin in a table of removals. Only the conflict managers know that table, and only a removal writes to it.
// Under Locking, the child locks the parent's key instead. A transaction that waits moves its view past what it has read, so it locks that
// as well.

// removalsBit turns the id of a table or a unique index into that of its removals.
const removalsBit schema.TableID = 1 << 31

// links is the foreign keys of a table, as a transaction sees them.
type links struct {
	// parents has the keys that the table declares, and children those that refer to it.
	parents, children []*link
	// dangling has the declared keys that have no parent that fits, which only an unchecked change brings about.
	dangling []*schema.ForeignKey
}

// link is a foreign key with the tables in which its rows are looked up: those of its two sides, or of their indexes.
type link struct {
	*layout.Link
	parents, children *layout.Definition
	// found is the key of the last parent whose removal the transaction has read.
	found []byte
}

// linksOf resolves the foreign keys of a table. The copy of a table has none until it takes that table's place.
func (r *reader) linksOf(table *layout.Definition) (*links, error) {
	if known := r.links[table.ID]; known != nil {
		return known, nil
	}
	all := new(links)
	if draft := r.snapshot.schemas.draft; draft != nil && draft.ID() == table.ID {
		return all, nil
	}
	if err := r.snapshot.take(); err != nil {
		return nil, err
	}
	for i := range table.ForeignKeys {
		k := &table.ForeignKeys[i]
		parent, err := r.snapshot.find(func(l *layout.Layout) (*layout.Table, error) { return l.Named(k.Parent) })
		switch l, err := r.newLink(table, k, parent, err); {
		case err != nil:
			return nil, err
		case l == nil:
			all.dangling = append(all.dangling, k)
		default:
			all.parents = append(all.parents, l)
		}
	}
	for _, referrer := range table.Referrers {
		child, err := r.snapshot.table(referrer.Child)
		var k *schema.ForeignKey
		if err == nil && child.FindForeignKey(referrer.Key) >= 0 {
			k = &child.ForeignKeys[child.FindForeignKey(referrer.Key)]
		}
		if l, err := r.newLink(child, k, table, err); err != nil {
			return nil, err
		} else if l != nil {
			all.children = append(all.children, l)
		}
	}
	if r.links == nil {
		r.links = map[schema.TableID]*links{}
	}
	r.links[table.ID] = all
	return all, nil
}

// newLink takes the error of the search for the other table. It returns nil if that table or the key is missing, or if they do not fit.
func (r *reader) newLink(child *layout.Definition, k *schema.ForeignKey, parent *layout.Definition, search error) (l *link, err error) {
	if search != nil && !errors.Is(search, errs.ErrNoTable) {
		return nil, search
	}
	if search != nil || k == nil {
		return nil, nil
	}
	if resolved, misfit := layout.NewLink(child, k, parent); misfit == nil {
		l = &link{Link: resolved}
		if l.parents, err = r.holderOf(&l.Parent); err == nil {
			l.children, err = r.holderOf(&l.Child)
		}
	}
	return l, err
}

func (r *reader) holderOf(side *layout.Side) (*layout.Definition, error) {
	switch {
	case side.Index == nil:
		return side.Definition, nil
	case !r.snapshot.canRead(side.Index):
		return nil, errAltered(side.Name)
	default:
		return r.snapshot.table(side.Index.Table)
	}
}

// hasParent reports whether there is a parent with a key, and if so keeps the transaction from committing after that parent's removal.
func (r *reader) hasParent(l *link, k []byte) (bool, error) {
	if r.locking() {
		found, err := r.get(l.parents, k)
		return found.Exists(), err
	}
	if err := r.waiter.lock(lock.Shared, lock.KeySpan(l.parents.ID, k)); err != nil {
		return false, err
	}
	exists, err := r.exists(l.parents, k)
	switch {
	case exists && !bytes.Equal(k, l.found):
		l.found = append(l.found[:0], k...)
		r.reads.add(lock.KeySpan(l.parents.ID|removalsBit, k))
	case !exists && r.options.Isolation == backend.Serializable:
		r.reads.add(lock.KeySpan(l.parents.ID, k))
	}
	return exists, err
}

// exists looks for a key without recording the read.
func (r *reader) exists(table *layout.Definition, k []byte) (bool, error) {
	if data, written, err := r.writes.set.get(table.ID, k); written || err != nil {
		return len(data) > 0, err
	}
	found, err := r.fetch(table, k)
	return found.Exists(), err
}

// eachChild visits the keys of the children with a prefix, up to a limit unless that is zero. The transaction can't commit after another
// that adds such a child.
func (r *reader) eachChild(l *link, prefix []byte, limit int, visit func(k []byte) error) error {
	keys := key.StartingWith(prefix)
	if err := r.waiter.lock(lock.Shared, lock.RangeSpan(l.children.ID, keys)); err != nil {
		return err
	}
	if r.options.Isolation == backend.Snapshot {
		r.reads.add(lock.RangeSpan(l.children.ID, keys))
	}
	stream, err := r.scan(l.children, backend.Scan{Range: keys, Limit: limit})
	if err != nil {
		return err
	}
	defer stream.Close()
	return vector.EachRow(r.ctx, stream, func(b *vector.Batch, at int) (bool, error) {
		if l.Child.Index != nil {
			return true, visit(l.Child.Index.AppendRowKeyAt(nil, b, at))
		}
		return true, visit(l.Child.AppendKeyAt(nil, b.Columns, at))
	})
}

// refuseChildren returns a violation if there is a child with a prefix.
func (r *reader) refuseChildren(l *link, prefix []byte, referenced bool) error {
	return r.eachChild(l, prefix, 1, func(k []byte) error {
		if referenced && l.Validator != 0 {
			return fmt.Errorf("table %q: %w: its foreign key %q is still being validated", l.Child.Name, errs.ErrConflict, l.Name)
		}
		child, err := r.get(l.Child.Definition, k)
		if !child.Exists() {
			return cmp.Or(err, errIndexDiffers(l.Child.Definition, l.Child.Index))
		}
		return violation(l.Child.Definition, l.ForeignKey, child.Encoded(l.Child.Format), referenced)
	})
}

// violation returns the error for a child's row that would have no parent.
func violation(child *layout.Definition, k *schema.ForeignKey, data []byte, referenced bool) error {
	return &backend.Violation{Child: child.Name, Key: k.Name, Parent: k.Parent, Values: key.FormatValues(valuesOf(child, k, data)), Referenced: referenced}
}

func valuesOf(child *layout.Definition, k *schema.ForeignKey, data []byte) (values []value.Value) {
	for _, id := range k.Compared() {
		values = append(values, child.Value(data, child.Position(id)))
	}
	return values
}
