package kv

import (
	"bytes"
	"errors"
	"sync"
	"time"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/bloom"
)

type pebbleStore struct {
	*pebble.DB
	// locks stand in for the transactions that Pebble does not have.
	locks [4096]sync.Mutex
}

type silent struct{ pebble.Logger }

func (silent) Infof(string, ...any) {}

// openPebble has the memtable that loads fastest, and a base level large enough to keep it from writing more than it must. The memtables count against the cache.
func openPebble(dir string, memoryBytes int64) (store, error) {
	cache := pebble.NewCache(memoryBytes)
	defer cache.Unref()
	options := &pebble.Options{
		Cache: cache, MemTableSize: uint64(min(64<<20, memoryBytes/4)), MemTableStopWritesThreshold: 4,
		L0StopWritesThreshold: 1000, LBaseMaxBytes: 512 << 20, MaxOpenFiles: 16384,
		MaxConcurrentCompactions: func() int { return 2 }, FormatMajorVersion: pebble.FormatNewest,
		Levels: make([]pebble.LevelOptions, 7), Logger: silent{pebble.DefaultLogger},
	}
	for i := range options.Levels {
		// Blocks keep their default of 4 KiB, which suits point reads. Snappy finds nothing in random letters.
		options.Levels[i] = pebble.LevelOptions{FilterPolicy: bloom.FilterPolicy(10), TargetFileSize: 2 << 20 << i, Compression: pebble.NoCompression}
	}
	// Every key that is asked for is there, so a filter in the last level would only take memory.
	options.Levels[6].FilterPolicy = nil
	db, err := pebble.Open(dir, options)
	return &pebbleStore{DB: db}, err
}

func (s *pebbleStore) put(records []record) (err error) {
	batch := s.NewBatch()
	var space [RecordBytes]byte
	for i := 0; i < len(records) && err == nil; i++ {
		both := records[i].appendValue(appendKey(space[:0], records[i].id))
		err = batch.Set(both[:8], both[8:], nil)
	}
	if err == nil {
		err = batch.Commit(pebble.Sync)
	}
	return errors.Join(err, batch.Close())
}

// get has no transaction to begin: a plain Get is Pebble's fastest consistent read.
func (s *pebbleStore) get(id int64, into *record) error {
	key := appendKey(make([]byte, 0, 8), id)
	value, closer, err := s.Get(key)
	if err != nil {
		return err
	}
	into.decode(key, value)
	return closer.Close()
}

func (s *pebbleStore) scan(from int64, into []record) (n int, _ error) {
	it, err := s.NewIter(nil)
	if err != nil {
		return 0, err
	}
	for valid := it.SeekGE(appendKey(make([]byte, 0, 8), from)); valid; valid = n < len(into) && it.Next() {
		into[n].decodeNumbers(it.Key(), it.Value())
		n++
	}
	return n, it.Close()
}

func (s *pebbleStore) increment(id int64) error {
	lock := &s.locks[uint64(id)%uint64(len(s.locks))]
	lock.Lock()
	defer lock.Unlock()
	var r [1]record
	if err := s.get(id, &r[0]); err != nil {
		return err
	}
	r[0].count++
	return s.put(r[:])
}

func (s *pebbleStore) quiesce() error {
	err := s.Flush()
	for idle := 0; err == nil && idle < 5; time.Sleep(10 * time.Millisecond) {
		if idle++; s.Metrics().Compact.NumInProgress > 0 {
			idle = 0
		}
	}
	return err
}

func (s *pebbleStore) compact() error { return s.Compact(nil, bytes.Repeat([]byte{0xff}, 9), true) }
