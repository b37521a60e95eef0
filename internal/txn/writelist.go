package txn

import (
	"hash/maphash"
	"math/bits"
	"slices"
	"sync"

	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
)

const (
	commitItemBytes = 9
	// writeItemBytes bounds what the encoding adds to a key and a row, unless they are very long.
	writeItemBytes = 10
)

var seed = maphash.MakeSeed()

// writeList is the writes of a transaction that has not read them, encoded as the log takes them. Most never need another form.
type writeList struct {
	writes mvcc.Writes
	count  int
}

func (l *writeList) add(table schema.TableID, k, data []byte) {
	if size := commitItemBytes + len(k) + len(data) + writeItemBytes; len(l.writes)+size > cap(l.writes) {
		l.grow(size)
	}
	if l.count++; l.count == 1 {
		l.writes = l.writes.AppendCommit(0)
	}
	l.writes = l.writes.AppendWrite(table, k, data)
}

// spareWrites has the buffers of large write lists that have been applied. Allocating a buffer costs more than filling it.
var spareWrites sync.Pool

const leastSpareBytes = 4 << 10

func recycleWrites(writes mvcc.Writes) {
	if cap(writes) > leastSpareBytes && cap(writes) <= groupBytes {
		spareWrites.Put(new(writes[:0]))
	}
}

func (l *writeList) grow(more int) {
	if len(l.writes)+more > leastSpareBytes && cap(l.writes) <= leastSpareBytes {
		if spare, ok := spareWrites.Get().(*mvcc.Writes); ok {
			l.writes = append(*spare, l.writes...)
		}
	}
	if len(l.writes)+more > cap(l.writes) {
		l.writes = slices.Grow(l.writes, len(l.writes)+more)
	}
}

// distinct reports whether each key is surely written only once. It compares hashes, so it may wrongly say no.
func (l *writeList) distinct() bool {
	if l.count < 2 {
		return true
	}
	if l.count >= 32 {
		return l.distinctIn(new([2048]uint64)[:0])
	}
	return l.distinctIn(new([64]uint64)[:0])
}

func (l *writeList) distinctIn(space []uint64) bool {
	size := 2 << bits.Len(uint(l.count))
	seen := slices.Grow(space, size)[:size]
	for w := range l.writes.All() {
		hash := (maphash.Bytes(seed, w.Key) + 2*uint64(w.Table)) | 1
		at := int(hash>>1) & (size - 1)
		for ; seen[at] != 0; at = (at + 1) & (size - 1) {
			if seen[at] == hash {
				return false
			}
		}
		seen[at] = hash
	}
	return true
}
