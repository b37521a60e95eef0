package txn

import (
	"bytes"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/index"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// constraint is a table's key or one of its unique indexes: some columns in which no two rows may be equal.
type constraint struct {
	table *layout.Definition
	// index is nil for the key, and holder is then table. Otherwise holder has the entries of the index.
	index  *index.Index
	holder *layout.Definition
}

// constraintsOf returns those that the snapshot can check. A hidden key is none.
func (r *reader) constraintsOf(table *layout.Definition) (all []constraint, _ error) {
	if err := r.snapshot.take(); err != nil {
		return nil, err
	}
	if !table.HiddenKey {
		all = append(all, constraint{table: table, holder: table})
	}
	for _, x := range table.Indexes {
		if x.Unique && r.snapshot.canRead(x) {
			entries, err := r.snapshot.table(x.Table)
			if err != nil {
				return nil, err
			}
			all = append(all, constraint{table, x, entries})
		}
	}
	return all, nil
}

// positions returns those of its columns, in rising order.
func (c constraint) positions() (positions []int) {
	if c.index == nil {
		return slices.Sorted(slices.Values(c.table.Key))
	}
	for _, part := range c.index.Parts {
		positions = append(positions, part.Position)
	}
	slices.Sort(positions)
	return positions
}

// keyOf returns the key in holder that a row would take. It is nil if no other row can have that key, as with a NULL.
func (c constraint) keyOf(data []byte) []byte {
	if c.index == nil {
		return c.table.AppendKey(nil, data)
	}
	if e := c.index.Of(data); e.Exclusive && c.index.CheckSize(e) == nil {
		return e.Key
	}
	return nil
}

// getAllToWrite is getToWrite for many keys, in a few round trips. It passes over the keys that are nil.
func (r *reader) getAllToWrite(table *layout.Definition, keys [][]byte, visit func(i int, data []byte) error) (err error) {
	defer func() { r.prefetched = nil }()
	if len(keys) > 1 && r.layouts.Current().Clustered {
		var spans lock.Spans
		for _, k := range keys {
			if k != nil {
				spans = spans.Append(lock.KeySpan(table.ID, k))
			}
		}
		if r.locking() {
			err = r.locks.lock(lock.Exclusive, spans)
		}
		if err == nil {
			err = r.prefetch(spans)
		}
	}
	for i := 0; i < len(keys) && err == nil; i++ {
		var data []byte
		if keys[i] != nil {
			data, err = r.getToWrite(table, keys[i])
		}
		if err == nil {
			err = visit(i, data)
		}
	}
	return err
}

// eachHolder visits, for each of some results of keyOf, the row that has that key now, or nil.
func (r *reader) eachHolder(c constraint, keys [][]byte, visit func(i int, data []byte) error) error {
	if c.index == nil {
		return r.getAllToWrite(c.table, keys, visit)
	}
	rowKeys := make([][]byte, len(keys))
	err := r.getAllToWrite(c.holder, keys, func(i int, entry []byte) error {
		if entry != nil {
			rowKeys[i] = c.index.RowKey(entry)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return r.getAllToWrite(c.table, rowKeys, func(i int, data []byte) error {
		if data == nil && rowKeys[i] != nil {
			return errIndexDiffers(c.table, c.index)
		}
		return visit(i, data)
	})
}

// withoutConflicts drops the inserts that would break one of some constraints, given the rows that exist and the inserts before them.
func (r *reader) withoutConflicts(constraints []constraint, inserts []rowChange) (kept []rowChange, _ error) {
	keys, taken := make([][][]byte, len(constraints)), map[lock.Name]bool{}
	name := func(c, i int) lock.Name { return lock.Name{Table: constraints[c].holder.ID, Key: string(keys[c][i])} }
	for c, constraint := range constraints {
		for _, insert := range inserts {
			keys[c] = append(keys[c], constraint.keyOf(insert.new))
		}
		err := r.getAllToWrite(constraint.holder, keys[c], func(i int, data []byte) error {
			taken[name(c, i)] = data != nil
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	for i, insert := range inserts {
		free := true
		for c := range constraints {
			free = free && !taken[name(c, i)]
		}
		if !free {
			continue
		}
		for c := range constraints {
			taken[name(c, i)] = keys[c][i] != nil
		}
		kept = append(kept, insert)
	}
	return kept, nil
}

// keySet is the keys that a statement has met. It shares the memory of write sets, and spills as they do.
type keySet struct {
	writeBuffer
	// greatest spares keys that come in order a search.
	greatest []byte
}

// newKeySet returns a set that is freed when the statement ends.
func (s *statement) newKeySet() *keySet {
	// A scope of its own keeps a failed spill from aborting the transaction.
	own := &scope{node: s.tx.node, ctx: s.ctx, options: backend.TxnOptions{Deferred: true}}
	set := &keySet{writeBuffer: writeBuffer{scope: own, memory: s.tx.m.memory}}
	s.closers = append(s.closers, set.release)
	return set
}

// add reports whether a key is new.
func (s *keySet) add(k []byte) (bool, error) {
	const anyTable = 1
	if bytes.Compare(k, s.greatest) > 0 {
		s.greatest = append(s.greatest[:0], k...)
	} else if _, met, err := s.set.get(anyTable, k); met || err != nil {
		return false, err
	}
	return true, s.put(anyTable, k, nil)
}
