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
	// writeItemBytes bounds what a write adds to its key and row, but for very long ones.
	writeItemBytes = 10
)

var seed = maphash.MakeSeed()

// unread is the writes of a transaction that has not looked at them, as the log takes them. Most never need another form.
type unread struct {
	writes mvcc.Writes
	count  int
}

func (u *unread) add(table schema.TableID, k, data []byte) {
	if size := commitItemBytes + len(k) + len(data) + writeItemBytes; len(u.writes)+size > cap(u.writes) {
		u.grow(size)
	}
	if u.count++; u.count == 1 {
		u.writes = u.writes.AppendCommit(0)
	}
	u.writes = u.writes.AppendWrite(table, k, data)
}

// spareWrites has the memory of large write sets that have been applied. Fresh memory costs more than filling it.
var spareWrites sync.Pool

const leastSpareBytes = 4 << 10

func recycle(writes mvcc.Writes) {
	if cap(writes) > leastSpareBytes && cap(writes) <= groupBytes {
		spareWrites.Put(new(writes[:0]))
	}
}

func (u *unread) grow(more int) {
	if len(u.writes)+more > leastSpareBytes && cap(u.writes) <= leastSpareBytes {
		if spare, ok := spareWrites.Get().(*mvcc.Writes); ok {
			u.writes = append(*spare, u.writes...)
		}
	}
	if len(u.writes)+more > cap(u.writes) {
		u.writes = slices.Grow(u.writes, len(u.writes)+more)
	}
}

// distinct reports whether each key is surely written only once.
func (u *unread) distinct() bool {
	if u.count < 2 {
		return true
	}
	if u.count >= 32 {
		return u.distinctIn(new([2048]uint64)[:0])
	}
	return u.distinctIn(new([64]uint64)[:0])
}

func (u *unread) distinctIn(space []uint64) bool {
	size := 2 << bits.Len(uint(u.count))
	seen := slices.Grow(space, size)[:size]
	for w := range u.writes.All() {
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
