package txn

import (
	"maps"
	"slices"

	"github.com/kivi-engine/kivi/internal/base/backend"
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/base/vector"
	"github.com/kivi-engine/kivi/internal/store"
)

// absences has keys that the snapshot is known not to have. A load learns those of
// a whole batch by one scan, where each row would otherwise cost a round trip to another node.
type absences map[schema.TableID]map[string]bool

// surveyBatch finds the absences among the keys and the unique index entries of the rows of a batch.
func (tx *Txn) surveyBatch(table *layout.Definition, b *vector.Batch) (absences, error) {
	if tx.locking() {
		// Its snapshot moves.
		return nil, nil
	}
	l, found := tx.m.Layouts.Current(), absences{}
	remote := func(id schema.TableID) {
		t := l.Table(id)
		if t != nil && slices.ContainsFunc(t.Partitions, func(p layout.Partition) bool { return p.Owner != tx.m.Node }) {
			found[id] = make(map[string]bool, b.Len)
		}
	}
	remote(table.ID)
	for _, x := range table.Indexes {
		if x.Unique {
			remote(x.Table)
		}
	}
	var data []byte
	for at := b.NextLive(0); at >= 0 && len(found) > 0; at = b.NextLive(at + 1) {
		data = table.At(data, b.Columns, at)
		k := table.AppendKey(nil, data)
		if table.CheckSize(k, data) != nil {
			break
		}
		if keys := found[table.ID]; keys != nil {
			keys[string(k)] = true
		}
		for _, x := range table.Indexes {
			if keys := found[x.Table]; keys != nil {
				keys[string(x.Of(data).Key)] = true
			}
		}
	}
	for id, keys := range found {
		if err := tx.dropStored(id, keys); err != nil {
			return nil, err
		}
	}
	return found, nil
}

// dropStored takes the keys that the snapshot has out of a set. The transaction's own writes play no part.
func (tx *Txn) dropStored(id schema.TableID, keys map[string]bool) error {
	table, err := tx.Definition(id)
	if err != nil || len(keys) == 0 {
		return err
	}
	only := make(key.Ranges, 0, len(keys))
	for _, k := range slices.Sorted(maps.Keys(keys)) {
		only = only.Append(key.Only([]byte(k)))
	}
	if err := tx.takeSnapshot(); err != nil {
		return err
	}
	stream := &scanStream{pieces: pieces{tx: tx, table: table, rest: store.Scan{Scan: backend.ScanOf(only, false), Columns: table.Columns}, more: true}}
	defer stream.Close()
	if stream.current, err = stream.next(); err != nil {
		return err
	}
	return vector.EachRow(tx.ctx, stream, func(b *vector.Batch, at int) (bool, error) {
		delete(keys, string(table.AppendKeyAt(nil, b.Columns, at)))
		return true, nil
	})
}
