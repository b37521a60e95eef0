package ingest

import (
	"context"
	"fmt"
	"hash/maphash"
	"strings"

	"github.com/kivi-engine/kivi"
	"github.com/kivi-engine/kivi/internal/key"
	"github.com/kivi-engine/kivi/internal/value"
)

// searchBytes bounds the keys that the search for a duplicate holds at once.
const searchBytes = 128 << 20

// checkUnique fails if two rows had the same key. The rows were written blind,
// since a check for each costs a round trip, so a duplicate shows as a missing row.
func (l *loader) checkUnique(ctx context.Context) error {
	var stored int64
	err := l.db.View(ctx, func(tx *kivi.Txn) error {
		rows, err := tx.Query("SELECT count(*) FROM " + Quote(l.schema.Name))
		if err != nil {
			return err
		}
		if rows.Next() {
			stored = rows.Row().Int64(0)
		}
		return rows.Err()
	})
	if err != nil || stored >= l.Rows {
		return err
	}
	const mapEntryBytes = 64
	if err := l.findDuplicate(ctx, 1+uint64(l.keyBytes+l.Rows*mapEntryBytes)/searchBytes); err != nil {
		return err
	}
	return fmt.Errorf("%s has %d rows, and the table has %d; import it when nothing else writes to either", l.Name, l.Rows, stored)
}

// findDuplicate reads the source once for each share of the keys, and returns an error that names two equal ones.
func (l *loader) findDuplicate(ctx context.Context, shares uint64) error {
	seed := maphash.MakeSeed()
	var k []byte
	for share := range shares {
		seen := map[string]int64{}
		err := l.Scan(func(place int64, row []value.Value) error {
			k = k[:0]
			for _, i := range l.key {
				k = key.Append(k, row[i])
			}
			if maphash.Bytes(seed, k)%shares != share {
				return nil
			}
			if first, found := seen[string(k)]; found {
				return l.rowError(place, fmt.Errorf("%w: %s is on %s %d too; remove one, or choose a --key that is unique",
					kivi.ErrDuplicateKey, l.describeKey(row), l.Unit, first))
			}
			seen[string(k)] = place
			return ctx.Err()
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (l *loader) describeKey(row []value.Value) string {
	parts := make([]string, len(l.key))
	for n, i := range l.key {
		parts[n] = fmt.Sprintf("%s = %.60q", l.Columns[i].Name, row[i].String())
	}
	return strings.Join(parts, ", ")
}
