package btree

import (
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
)

// Bulk builds a tree from columns in key order, without ever encoding a row.
type Bulk struct {
	writer *leafWriter
}

// Bulk starts a new tree for a bulk load.
func (e *Edit) Bulk(table *row.Format) *Bulk {
	w := e.on(e.forest.Empty(table)).newLeafWriter()
	w.striping, w.bulk = true, true
	return &Bulk{w}
}

// Add appends rows whose keys are above all keys added so far. It copies the columns.
func (b *Bulk) Add(columns []vector.Vector, rows int) error {
	w, source := b.writer, &Leaf{Batch: vector.Batch{Columns: columns}}
	for from := 0; from < rows; {
		to := min(from+(w.mostRows+3)/4, rows)
		w.rows.rows = append(w.rows.rows, make([]rowMeta, to-from)...)
		w.rows.addColumns(source, from, to)
		if err := w.writeSome(); err != nil {
			return err
		}
		from = to
	}
	return nil
}

// Finish returns the tree, whose rows have the timestamp zero. It may be called only once.
func (b *Bulk) Finish() (*Tree, error) {
	w := b.writer
	defer w.rows.release()
	if err := w.writeAll(); err != nil {
		return nil, err
	}
	if _, err := w.finishPending(); err != nil {
		return nil, err
	}
	return w.finish(w.out, 0)
}

// Vacant reports whether t has neither a version nor a range tombstone within keys.
func (t *Tree) Vacant(keys key.Range) (bool, error) {
	if len(t.ranges.Deleted.Within(keys)) > 0 {
		return false, nil
	}
	for more := true; more; {
		span, err := t.FirstSpan(keys, Scan{Snapshot: mvcc.Latest})
		if err != nil {
			return false, err
		}
		l, err := span.LeafIn(span.Range, t.table.Key)
		if err != nil {
			return false, err
		}
		if from, to := l.Rows(span.Range); from < to {
			return false, nil
		}
		keys, more = keys.Beyond(span.Range, false)
	}
	return true, nil
}

// Ingest returns t with the tree of a [Bulk] linked in, as a single commit above t's GC watermark. All rows of loaded must lie within keys,
// and that range must be [Tree.Vacant] in t.
func (e *Edit) Ingest(t, loaded *Tree, keys key.Range, commit mvcc.Timestamp) (*Tree, error) {
	below, above, err := e.Cut(t, keys.From)
	if err != nil {
		return nil, err
	}
	// The range has no rows, but a leaf that has lost its first rows may still start within it.
	empty, above, err := e.Cut(above, keys.To)
	if err == nil {
		err = e.Drop(empty)
	}
	if err == nil {
		below, err = e.Join(below, loaded.with(RangeChanges{Ingested: []ingestedRange{{keys, commit}}}))
	}
	if err != nil {
		return nil, err
	}
	return e.Join(below, above)
}
