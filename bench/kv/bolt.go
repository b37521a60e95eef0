package kv

import (
	"errors"
	"os"
	"path/filepath"
	"time"

	"go.etcd.io/bbolt"
)

var (
	bucket      = []byte(table)
	errNoRecord = errors.New("the record is missing")
)

// boltStore has no budget: its file is mapped.
type boltStore struct{ *bbolt.DB }

func openBolt(dir string) (store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	db, err := bbolt.Open(filepath.Join(dir, "bolt"), 0o600, &bbolt.Options{
		NoFreelistSync: true, FreelistType: bbolt.FreelistMapType, NoStatistics: true, InitialMmapSize: 16 << 30,
	})
	if err != nil {
		return nil, err
	}
	// By default a group of writes waits 10 ms, which is many syncs.
	db.MaxBatchSize, db.MaxBatchDelay = ycsbClients, 200*time.Microsecond
	return boltStore{db}, db.Update(func(tx *bbolt.Tx) error {
		_, err := tx.CreateBucketIfNotExists(bucket)
		return err
	})
}

func (s boltStore) put(records []record) error {
	run := s.Batch
	if len(records) > 1 {
		run = s.Update
	}
	return run(func(tx *bbolt.Tx) (err error) {
		b := tx.Bucket(bucket)
		if len(records) > 1 {
			// Its load is in key order.
			b.FillPercent = 0.9
		}
		for i := 0; i < len(records) && err == nil; i++ {
			err = b.Put(appendKey(nil, records[i].id), records[i].appendValue(nil))
		}
		return err
	})
}

func boltGet(b *bbolt.Bucket, key []byte, into *record) error {
	value := b.Get(key)
	if value == nil {
		return errNoRecord
	}
	into.decode(key, value)
	return nil
}

func (s boltStore) get(id int64, into *record) error {
	return s.View(func(tx *bbolt.Tx) error { return boltGet(tx.Bucket(bucket), appendKey(make([]byte, 0, 8), id), into) })
}

func (s boltStore) scan(from int64, into []record) (n int, err error) {
	err = s.View(func(tx *bbolt.Tx) error {
		c := tx.Bucket(bucket).Cursor()
		for key, value := c.Seek(appendKey(make([]byte, 0, 8), from)); key != nil && n < len(into); key, value = c.Next() {
			into[n].decodeNumbers(key, value)
			n++
		}
		return nil
	})
	return n, err
}

func (s boltStore) increment(id int64) error {
	return s.Batch(func(tx *bbolt.Tx) error {
		var r record
		b, key := tx.Bucket(bucket), appendKey(nil, id)
		if err := boltGet(b, key, &r); err != nil {
			return err
		}
		r.count++
		return b.Put(key, r.appendValue(nil))
	})
}

func (s boltStore) quiesce() error { return nil }
func (s boltStore) compact() error { return nil }
