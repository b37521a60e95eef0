package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/kivi-engine/kivi/internal/base/errs"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/row"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/value"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/query/sqlparse"
	"github.com/kivi-engine/kivi/internal/txn"
)

// expiryBatch is the number of rows that one transaction deletes.
const expiryBatch = 1024

// expirer deletes the rows whose time is up. It does so as any client would, so snapshots and indexes need know nothing of expiry.
type expirer struct{ *env }

func (x expirer) expire(ctx context.Context, l *layout.Layout) (failures error) {
	for _, t := range l.Tables() {
		if t.Listed() && t.Definition().Expiry.Column != 0 {
			err := x.expireTable(ctx, t.ID)
			if err != nil && !errors.Is(err, errs.ErrNoTable) {
				failures = errors.Join(failures, fmt.Errorf("deleting the expired rows of table %q: %w", t.Name, err))
			}
		}
	}
	return failures
}

// expireTable finds the keys by a query, which skips the leaves whose rows are all too young.
func (x expirer) expireTable(ctx context.Context, id schema.TableID) error {
	var last mvcc.Timestamp
	_, err := x.manager.Do(ctx, 0, func(tx *txn.Txn) error {
		d, err := tx.Definition(id)
		if err != nil || d.Expiry.Column == 0 {
			return err
		}
		names := make([]string, len(d.Key))
		for i, position := range d.Key {
			names[i] = sqlparse.Quote(d.Columns[position].Name)
		}
		column := d.Columns[d.Position(d.Expiry.Column)]
		sql := fmt.Sprintf("SELECT %s FROM %s WHERE %s <= ?", strings.Join(names, ", "), sqlparse.Quote(d.Name), sqlparse.Quote(column.Name))
		tx.IgnoreTimeLimit()
		_, found, err := tx.Query(sql, []value.Value{{Type: column.Type, Int: x.cutoff(d)}})
		if err != nil {
			return err
		}
		defer found.Close()
		for {
			b, err := found.Next()
			if b == nil {
				return err
			}
			for keys := range slices.Chunk(keysOf(b), expiryBatch) {
				if last, err = x.deleteExpired(ctx, id, keys, last); err != nil {
					return err
				}
			}
		}
	})
	if err != nil {
		return err
	}
	return x.manager.Snapshots.Await(ctx, last)
}

// cutoff returns the newest time that has expired.
func (x expirer) cutoff(d *layout.Definition) int64 {
	return time.Unix(0, int64(x.manager.Snapshots.Time())).Add(-d.Expiry.After).UnixMicro()
}

func keysOf(b *vector.Batch) (keys [][]byte) {
	for at := b.NextLive(0); at >= 0; at = b.NextLive(at + 1) {
		var k []byte
		for c := range b.Columns {
			k = key.Append(k, b.Columns[c].Value(at))
		}
		keys = append(keys, k)
	}
	return keys
}

// deleteExpired deletes those of some rows that are still expired, and returns the last commit so far.
// A row that someone else is writing, or that a foreign key holds back, waits for the next round.
func (x expirer) deleteExpired(ctx context.Context, id schema.TableID, keys [][]byte, last mvcc.Timestamp) (mvcc.Timestamp, error) {
	commit, err := x.manager.Do(ctx, last, func(tx *txn.Txn) error {
		d, err := tx.Definition(id)
		if err != nil || d.Expiry.Column == 0 {
			return err
		}
		position, newest := d.Position(d.Expiry.Column), x.cutoff(d)
		for i := 0; i < len(keys) && err == nil; i++ {
			var found row.Ref
			if found, err = tx.Get(d.Format, keys[i], false); found.Exists() {
				if at := d.Value(found.Encoded(d.Format), position); !at.IsNull() && at.Int <= newest {
					if err = tx.Put(d.Format, keys[i], nil); errors.Is(err, errs.ErrForeignKey) {
						err = nil
					}
				}
			}
		}
		return err
	})
	switch half := len(keys) / 2; {
	case !errors.Is(err, errs.ErrConflict):
		return max(last, commit), err
	case half == 0:
		return last, nil
	default:
		if last, err = x.deleteExpired(ctx, id, keys[:half], last); err != nil {
			return last, err
		}
		return x.deleteExpired(ctx, id, keys[half:], last)
	}
}
