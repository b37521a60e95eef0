//go:build gms_pure_go

package sqlfront

import (
	"cmp"

	"github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"

	"github.com/kivi-engine/kivi/internal/base/value"
)

// insertIDs has the AUTO_INCREMENT values of one statement. Clients are told only the first, and count on from it,
// so the values for all the rows of a VALUES list are reserved at once.
type insertIDs struct {
	// rowsLeft counts the rows that have yet to get a value. It is not positive if that is unknown.
	rowsLeft int
	// reserved is what is left of the values that were taken from counter.
	counter  *counter
	reserved idRange
	// lowest and highest are the bounds of the values that have been generated.
	lowest, highest uint64

	// inserts says that the statement inserts rows, and replaces that it is a REPLACE.
	inserts, replaces bool
	// first is the first generated value that was inserted, and last the value of the last row that was written.
	first, last uint64
}

// prepare gets ready for the rows of a statement. It takes LAST_INSERT_ID over from the engine, which picks a row by its position.
func (ids *insertIDs) prepare(n *plan.InsertInto) {
	ids.inserts, ids.replaces, n.FirstGeneratedAutoIncRowIdx = true, n.IsReplace, -1
	transform.Inspect(n.Source, func(n sql.Node) bool {
		if values, ok := n.(*plan.Values); ok {
			ids.rowsLeft = len(values.ExpressionTuples)
		}
		return true
	})
}

// generate uses a reserved value.
func (ids *insertIDs) generate() uint64 {
	ids.lowest, ids.highest = cmp.Or(ids.lowest, ids.reserved.next), ids.reserved.next
	ids.reserved.next++
	return ids.highest
}

// pass keeps later values above a value that a row has given explicitly.
func (ids *insertIDs) pass(given uint64) {
	if given >= ids.reserved.next {
		ids.reserved.next = min(given, ids.reserved.end) + 1
	}
}

// finishIDs returns the statement's unused values, and only then updates LAST_INSERT_ID().
func (s *Session) finishIDs(succeeded bool) {
	ids := &s.statement.ids
	if ids.reserved.next < ids.reserved.end {
		ids.counter.giveBack(ids.reserved)
	}
	if succeeded && ids.first != 0 {
		s.GetLastQueryInfo().LastInsertId.Store(int64(ids.first))
	}
}

// autoValue returns 0 for a table that has no such column.
func (t *table) autoValue(data []byte) uint64 {
	auto := autoColumn(&t.Declaration)
	if auto == nil {
		return 0
	}
	v := t.Format.Value(data, auto.Place)
	if v.Kind == value.Float64 {
		return uint64(max(v.Float(), 0))
	}
	return uint64(max(v.Int, 0))
}

// note is told of the value of each row that has been written.
func (ids *insertIDs) note(n uint64, inserted bool) {
	if ids.last = n; inserted && ids.first == 0 && ids.lowest != 0 && ids.lowest <= n && n <= ids.highest {
		ids.first = n
	}
}

// noteDuplicate leaves the value of a row that was not inserted to the next row, unless that value was itself the duplicate.
func (ids *insertIDs) noteDuplicate(proposed, existing uint64) {
	if !ids.replaces && ids.highest != 0 && ids.reserved.next == ids.highest+1 && proposed == ids.highest && existing != ids.highest {
		ids.reserved.next--
	}
}

// InsertID returns the id that the client is told of, given the engine's.
func (s *Session) InsertID(reported uint64) uint64 {
	if ids := s.statement.ids; ids.inserts {
		return cmp.Or(ids.first, ids.last)
	}
	return reported
}
