package btree

import (
	"strings"
	"testing"

	"github.com/kivi-engine/kivi/internal/base/admission"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/test/check"
)

func TestABulkLoadGivesStripedLeavesAndALargeRowItsOwn(t *testing.T) {
	const rows, batchRows, large, note = 40_000, 5000, 20_001, 3
	w := newWorld(t, 0)
	w.forest.shape, w.forest.pages.limit = DefaultShape, 1<<30
	w.edit(func(e *Edit) (*Tree, error) {
		bulk, batch := e.Bulk(w.table), vector.NewBatch(w.table.Columns)
		for i := range rows {
			v := w.version(i)
			for c := range batch.Columns {
				x := w.table.Value(v.Row, c)
				if i == large && c == note {
					x = value.Value{Type: x.Type, Data: []byte(strings.Repeat("x", admission.LargeBytes+1))}
				}
				batch.Columns[c].Append(x)
			}
			v.Row = w.table.At(nil, batch.Columns, batch.Len)
			w.history[string(v.Key)] = []mvcc.Version{v}
			if batch.Len++; batch.Len == batchRows {
				check.OK(t, bulk.Add(batch.Columns, batch.Len))
				batch.Reset()
			}
		}
		return bulk.Finish()
	})
	w.verify(w.tree, key.Range{})
	check.Equal(t, w.leaves((*child).isLargeRow), 1)
	if counts := w.leavesByKind(); counts[0] != 1 || counts[1] > 7 {
		t.Errorf("there are %d plain leaves and %d striped ones", counts[0], counts[1])
	}
	check.Equal(t, w.written(w.compact), 0)
}
