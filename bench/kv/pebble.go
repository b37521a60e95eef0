package kv

import (
	"bytes"
	"errors"
	"io"
	"sync"
	"time"
)

// The settings of both versions of Pebble: the memtable that loads fastest, and a base level large enough to keep it from writing more than
// it must. The memtables count against the cache. Blocks keep their default of 4 KiB, which suits point reads, and are not compressed,
// since there is nothing to find in random letters. Every key that is asked for is there, so the last level has no filter.
const (
	pebbleMemtableBytes  = 64 << 20
	pebbleMemtables      = 4
	pebbleBaseLevelBytes = 512 << 20
	pebbleLevelZeroLimit = 1000
	pebbleOpenFiles      = 16384
	pebbleCompactions    = 2
	pebbleFilterBits     = 10
)

// pebbleDB is what the two versions of Pebble have in common. O is their WriteOptions.
type pebbleDB[O any] interface {
	Get(key []byte) ([]byte, io.Closer, error)
	Flush() error
	Close() error

	newBatch() pebbleBatch[O]
	newIterator() (pebbleIterator, error)
	compacting() bool
	compactRange(from, to []byte) error
}

type pebbleBatch[O any] interface {
	Set(key, value []byte, options *O) error
	Commit(options *O) error
	Close() error
}

type pebbleIterator interface {
	SeekGE(key []byte) bool
	Next() bool
	Key() []byte
	Value() []byte
	Close() error
}

type pebbleStore[O any] struct {
	pebbleDB[O]
	synced *O
	// locks stand in for the transactions that Pebble does not have.
	locks [4096]sync.Mutex
}

// pebbleBuffers spares Pebble an allocation for each record that passes through an interface.
var pebbleBuffers = sync.Pool{New: func() any { return new([RecordBytes]byte) }}

func (s *pebbleStore[O]) put(records []record) (err error) {
	batch, space := s.newBatch(), pebbleBuffers.Get().(*[RecordBytes]byte)
	defer pebbleBuffers.Put(space)
	for i := 0; i < len(records) && err == nil; i++ {
		both := records[i].appendValue(appendKey(space[:0], records[i].id))
		err = batch.Set(both[:8], both[8:], nil)
	}
	if err == nil {
		err = batch.Commit(s.synced)
	}
	return errors.Join(err, batch.Close())
}

// get has no transaction to begin: a plain Get is Pebble's fastest consistent read.
func (s *pebbleStore[O]) get(id int64, into *record) error {
	key := appendKey(make([]byte, 0, 8), id)
	value, closer, err := s.Get(key)
	if err != nil {
		return err
	}
	into.decode(key, value)
	return closer.Close()
}

func (s *pebbleStore[O]) scan(from int64, into []record) (n int, _ error) {
	it, err := s.newIterator()
	if err != nil {
		return 0, err
	}
	for valid := it.SeekGE(appendKey(make([]byte, 0, 8), from)); valid; valid = n < len(into) && it.Next() {
		into[n].decodeNumbers(it.Key(), it.Value())
		n++
	}
	return n, it.Close()
}

func (s *pebbleStore[O]) increment(id int64) error {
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

func (s *pebbleStore[O]) quiesce() error {
	err := s.Flush()
	for idle := 0; err == nil && idle < 5; time.Sleep(10 * time.Millisecond) {
		if idle++; s.compacting() {
			idle = 0
		}
	}
	return err
}

func (s *pebbleStore[O]) compact() error { return s.compactRange(nil, bytes.Repeat([]byte{0xff}, 9)) }
