package txn

import (
	"hash/maphash"
	"math/bits"
	"slices"

	"github.com/kivi-engine/kivi/internal/mvcc"
	"github.com/kivi-engine/kivi/internal/schema"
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
		u.writes = slices.Grow(u.writes, len(u.writes)+size)
	}
	if u.count++; u.count == 1 {
		u.writes = u.writes.AppendCommit(0)
	}
	u.writes = u.writes.AppendWrite(table, k, data)
}

// distinct reports whether each key is surely written only once.
func (u *unread) distinct() bool {
	if u.count < 2 {
		return true
	}
	var space [64]uint64
	size := 2 << bits.Len(uint(u.count))
	seen := slices.Grow(space[:0], size)[:size]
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
