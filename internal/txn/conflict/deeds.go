package conflict

import (
	"bytes"
	"cmp"
	"context"

	"github.com/google/btree"

	"github.com/kivi-engine/kivi/internal/base/layout"
	"github.com/kivi-engine/kivi/internal/base/mvcc"
	"github.com/kivi-engine/kivi/internal/base/schema"
	"github.com/kivi-engine/kivi/internal/txn/lock"
)

// OwnershipRecord says that a node has kept a row and its lock. It may have let them go since, which only it can tell.
type OwnershipRecord struct {
	Table schema.TableID `cbor:"1,keyasint"`
	Key   []byte         `cbor:"2,keyasint"`
	// Holder is the transaction whose commit made the deed. So no two deeds to a row are the same, and it ends with the epoch.
	Holder ID `cbor:"3,keyasint"`

	// since is the layout.Buckets.Since under which it was made.
	since layout.Revision
}

// owners is the owner table. It is in key order, for ranges.
type owners struct {
	tree  *btree.BTreeG[OwnershipRecord]
	since layout.Revision
}

const treeDegree = 32

func newDeeds() owners {
	less := func(a, b OwnershipRecord) bool {
		return cmp.Or(cmp.Compare(a.Table, b.Table), bytes.Compare(a.Key, b.Key)) < 0
	}
	return owners{tree: btree.NewG(treeDegree, less)}
}

func (d *owners) empty() bool { return d.tree.Len() == 0 }

// appendWithin adds the deeds to a key or a range.
func (d *owners) appendWithin(found []OwnershipRecord, w mvcc.Write) []OwnershipRecord {
	if d.empty() {
		return found
	}
	keys := KeysOf(w)
	d.tree.AscendGreaterOrEqual(OwnershipRecord{Table: w.Table, Key: keys.From}, func(deed OwnershipRecord) bool {
		within := deed.Table == w.Table && keys.EndsAfter(deed.Key)
		if within {
			found = append(found, deed)
		}
		return within
	})
	return found
}

// belongs reports whether the node of a transaction owns a key.
func (d *owners) belongs(w mvcc.Write, txn ID) bool {
	deed, ok := d.tree.Get(OwnershipRecord{Table: w.Table, Key: w.Key})
	return ok && w.Range == nil && deed.Holder.Node == txn.Node && deed.Holder.Epoch == txn.Epoch
}

// cede ignores a deed that a later one has replaced.
func (d *owners) cede(deed OwnershipRecord) {
	if current, ok := d.tree.Get(deed); ok && current.Holder == deed.Holder {
		d.tree.Delete(deed)
	}
}

// sweep drops the deeds that no node uses any more: those of ended epochs, and after a move of buckets those
// from before it and those of the buckets that have left.
func (d *owners) sweep(self layout.NodeID, buckets layout.Buckets, ended func(ID) bool) {
	d.since = buckets.Since
	var void []OwnershipRecord
	d.tree.Ascend(func(deed OwnershipRecord) bool {
		manager, _ := buckets.Of(deed.Table, deed.Key)
		if ended(deed.Holder) || buckets.Former == nil && (deed.since < buckets.Since || manager != self) {
			void = append(void, deed)
		}
		return true
	})
	for _, deed := range void {
		d.tree.Delete(deed)
	}
}

// convey makes the node of a commit that has passed the owner of the rows that it keeps.
func (c *Manager) convey(claim Claim) {
	for w := range claim.Keeps.All() {
		if c.locks.Holds(claim.Txn, lock.Exclusive, w) {
			c.owners.tree.ReplaceOrInsert(OwnershipRecord{w.Table, bytes.Clone(w.Key), claim.Txn, c.owners.since})
		}
	}
}

// ownedBy returns the conflict with some deeds, if there are any.
func ownedBy(owned []OwnershipRecord) *Conflict {
	if len(owned) == 0 {
		return nil
	}
	return &Conflict{Table: owned[0].Table, Key: owned[0].Key, Cause: Owned, Owners: owned}
}

// Cede implements Checker.
func (c *Local) Cede(_ context.Context, ceded []OwnershipRecord) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, deed := range ceded {
		c.manager.owners.cede(deed)
	}
	return nil
}
