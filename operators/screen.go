package operators

import (
	"slices"
	"sync/atomic"

	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/plan"
)

// A screen tries the filters of a scan on a leaf before the other columns are read from the disk, so that a leaf without a match costs only
// the filters' columns. It is for one worker.
type screen struct {
	table *tableScan
	scan  *scan
	// tested has the positions of the columns that the filters read. filter is nil until a leaf is first tried.
	tested []int
	filter transform
}

// screenCounts is shared by the workers of a scan. met counts the leaves that have come, tried those that were tested, and rejected those
// without a match.
type screenCounts struct{ met, tried, rejected atomic.Int64 }

// newScreen returns nil if there is no table, or nothing to spare.
func (t *tableScan) newScreen(of *scan) *screen {
	if t == nil || !t.filters() || slices.ContainsFunc(t.conditions, (*plan.Scalar).Volatile) {
		return nil
	}
	columns := plan.ColumnsOf(t.conditions)
	for _, f := range t.keyFilters {
		columns = columns.Union(plan.SetOf(f.Column))
	}
	if t.columns.Within(columns) {
		return nil
	}
	return &screen{table: t, scan: of, tested: t.layout.positions(columns)}
}

// rejects reports whether a morsel is known to have no row that passes. While few are rejected, it tries only a sample.
func (s *screen) rejects(m vector.Morsel) bool {
	const sample = 8
	if s == nil {
		return false
	}
	counts := &s.scan.screened
	if met := counts.met.Add(1); counts.tried.Load() >= sample*(1+counts.rejected.Load()) && met%(4*sample) != 0 {
		return false
	}
	b := m.Peek(s.tested, s.table.reads)
	if b == nil || !newSlicer(s.table.filter, nil, s.tested).fits(b) {
		return false
	}
	if counts.tried.Add(1); s.filter == nil {
		s.filter = s.table.newFilter(new(s.table.layout.frame(s.scan.ctx)))
	}
	// An error may come from a dead row. If not, the scan's own filter raises it again.
	if b, err := s.filter(b); err != nil || b.NextLive(0) >= 0 {
		return false
	}
	counts.rejected.Add(1)
	return true
}
