package partition

import (
	"github.com/kivi-engine/kivi/internal/base/key"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/disk/sortedrun"
	"github.com/kivi-engine/kivi/lsmcache"
)

// excerptBytes is about what a request carries of a transaction's writes.
const excerptBytes = 4 << 20

// PrivateWrites is a transaction's writes to one table, up to a write number. The zero value is none.
type PrivateWrites struct {
	Cache *lsmcache.Cache
	UpTo  mvcc.Timestamp
	// Runs has the earlier writes, newest first.
	Runs []*sortedrun.Run
	// Deleted has the transaction's range deletes, at mvcc.Latest. They hide what others wrote, and none of these writes.
	Deleted mvcc.RangeTombstones
	// Notes, unless it is nil, lasts from one scan of the table to the next.
	Notes *PrivateNotes
}

// Excerpt returns the writes at the start of r, or in reverse at its end, and the part of the range that they cover.
func (private PrivateWrites) Excerpt(table schema.TableID, r key.Range, reverse bool) (writes mvcc.Writes, _ key.Range, _ error) {
	for rest := r; ; {
		o := overlay{keys: rest, reverse: reverse, take: overlayVersions}
		if err := o.addPrivate(private, table); err != nil {
			return nil, r, err
		}
		for _, v := range o.versions {
			writes = writes.AppendWrite(table, v.Key, v.Row)
		}
		var more bool
		if rest, more = rest.Beyond(o.keys, reverse); more && len(writes) < excerptBytes {
			continue
		}
		r = r.Through(o.keys, reverse)
		for _, s := range private.Deleted.Within(r) {
			writes = writes.Append(mvcc.DeleteRange(table, s))
		}
		return writes, r, nil
	}
}

// PrivateWritesOf is the inverse of Excerpt.
func PrivateWritesOf(excerpt mvcc.Writes) PrivateWrites {
	if len(excerpt) == 0 {
		return PrivateWrites{}
	}
	private := PrivateWrites{Cache: new(lsmcache.Cache), UpTo: 1}
	for w := range excerpt.All() {
		if w.Range != nil {
			private.Deleted = append(private.Deleted, mvcc.RangeTombstone{Keys: *w.Range, Commit: mvcc.Latest})
			continue
		}
		w.Commit = private.UpTo
		private.Cache.Add(w.Version)
	}
	return private
}
