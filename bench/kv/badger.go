package kv

import (
	"errors"
	"runtime"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
)

type badgerStore struct{ *badger.DB }

// openBadger keeps values in the tree. Without compression it reads the mapped files, and its docs advise no block cache.
func openBadger(dir string, memoryBytes int64) (store, error) {
	db, err := badger.Open(badger.DefaultOptions(dir).WithLogger(nil).WithSyncWrites(true).WithMetricsEnabled(false).
		WithCompression(options.None).WithBlockCacheSize(0).WithMemTableSize(max(memoryBytes/16, 16<<20)))
	return badgerStore{db}, err
}

func (s badgerStore) put(records []record) error {
	return s.Update(func(tx *badger.Txn) (err error) {
		// Badger keeps the slices until the commit.
		space := make([]byte, len(records)*RecordBytes)
		for i := 0; i < len(records) && err == nil; i++ {
			both := records[i].appendValue(appendKey(space[i*RecordBytes:][:0], records[i].id))
			err = tx.Set(both[:8], both[8:])
		}
		return err
	})
}

func badgerGet(tx *badger.Txn, key []byte, into *record) error {
	item, err := tx.Get(key)
	if err != nil {
		return err
	}
	return item.Value(func(value []byte) error {
		into.decode(key, value)
		return nil
	})
}

func (s badgerStore) get(id int64, into *record) error {
	return s.View(func(tx *badger.Txn) error { return badgerGet(tx, appendKey(nil, id), into) })
}

func (s badgerStore) scan(from int64, into []record) (n int, err error) {
	err = s.View(func(tx *badger.Txn) (err error) {
		it := tx.NewIterator(badger.IteratorOptions{})
		defer it.Close()
		for it.Seek(appendKey(nil, from)); n < len(into) && err == nil && it.Valid(); it.Next() {
			item := it.Item()
			err = item.Value(func(value []byte) error {
				into[n].decodeNumbers(item.Key(), value)
				return nil
			})
			n++
		}
		return err
	})
	return n, err
}

func (s badgerStore) increment(id int64) error {
	key := appendKey(nil, id)
	for {
		err := s.Update(func(tx *badger.Txn) error {
			var r record
			if err := badgerGet(tx, key, &r); err != nil {
				return err
			}
			r.count++
			return tx.Set(key, r.appendValue(nil))
		})
		if !errors.Is(err, badger.ErrConflict) {
			return err
		}
	}
}

func (s badgerStore) quiesce() error { return nil }

func (s badgerStore) compact() error { return s.Flatten(runtime.GOMAXPROCS(0)) }
