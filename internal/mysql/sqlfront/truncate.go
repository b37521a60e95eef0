//go:build gms_pure_go

package sqlfront

import (
	"github.com/dolthub/go-mysql-server/sql"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
)

// Truncate also serves a DELETE of all rows.
func (t *table) Truncate(ctx *sql.Context) (count int, _ error) {
	s := sessionOf(ctx)
	tx, format, err := s.useToWrite(t.Definition)
	if err != nil {
		return 0, err
	}
	if tx.queues {
		if err := s.lock(ctx, t.Definition, backend.Locks{Whole: true}); err != nil {
			return 0, err
		}
	}
	defer tx.watch(ctx, true)()
	if len(format.Referrers) > 0 {
		return t.deleteParents(ctx, tx, format)
	}
	if len(s.savepoints) > 0 {
		return t.deleteEach(ctx, tx, format)
	}
	_, counted, err := tx.Query("SELECT count(*) FROM "+sqlparse.InQuotes(format.Name), nil)
	if err != nil {
		return 0, s.fail(err)
	}
	err = vector.EachRow(ctx, counted, func(b *vector.Batch, at int) (bool, error) {
		count = int(b.Columns[0].Int(at))
		return true, nil
	})
	if counted.Close(); err == nil {
		if err = tx.DeleteRange(format, key.Range{}); err != nil {
			return 0, s.abort(s.fail(err))
		}
	}
	return count, s.fail(err)
}

func (t *table) deleteEach(ctx *sql.Context, tx *transaction, format *row.Format) (count int, _ error) {
	stream, err := tx.Scan(format, backend.Scan{})
	if err == nil {
		defer stream.Close()
		err = vector.EachRow(ctx, stream, func(b *vector.Batch, at int) (bool, error) {
			k := format.AppendKeyAt(nil, b.Columns, at)
			tx.wrote(format, k, format.At(nil, b.Columns, at))
			count++
			return true, tx.Put(format, k, nil)
		})
	}
	return count, sessionOf(ctx).fail(err)
}
